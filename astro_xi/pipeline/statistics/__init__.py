"""Means over pairs of what the objects carry: values, velocities and masses."""
