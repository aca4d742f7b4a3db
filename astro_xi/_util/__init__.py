"""Helpers that know nothing of astronomy. The backends use them, so none may be imported here."""
