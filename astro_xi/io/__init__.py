"""Files, and the columns in them. Nothing here knows a Catalog, a window or a result."""
