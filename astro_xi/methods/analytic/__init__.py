"""Exact RR and DR for regular windows (He 2021, completed to all separations)."""
