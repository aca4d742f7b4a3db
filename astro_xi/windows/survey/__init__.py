"""A window on the sky and in redshift."""
