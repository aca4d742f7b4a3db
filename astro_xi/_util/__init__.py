"""General helpers. This file imports none of them, so that the backends never load astropy."""
