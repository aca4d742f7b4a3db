"""Do the data fit their window? docs/checks.rst describes the method, and what it cannot see."""
