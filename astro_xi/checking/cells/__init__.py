"""The cells in which the data and their window are compared."""
