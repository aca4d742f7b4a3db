"""Factorized RR and DR: angles first, cosmology last."""
