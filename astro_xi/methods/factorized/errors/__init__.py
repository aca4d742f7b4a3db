"""The numerical error of RR and DR, and what it should be."""
