"""Spatial indexes, and the traversal that they share."""
