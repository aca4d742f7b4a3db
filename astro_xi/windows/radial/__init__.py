"""How a survey's objects are spread in redshift: n(z)."""
