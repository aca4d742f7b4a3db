"""One test for each shape of mismatch."""
