"""A window fitted to randoms: a few maps, each times its own function of redshift."""
