"""Jackknife regions: drawing them, and splitting RR and DR among them."""
