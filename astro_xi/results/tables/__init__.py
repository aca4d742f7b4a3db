"""Results as astropy tables."""
