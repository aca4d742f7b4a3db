"""Named columns, from a file of any format or from a table in memory."""
