"""Jackknife regions: drawing them, and sharing RR and DR out among them."""
