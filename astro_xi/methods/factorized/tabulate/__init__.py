"""The step that needs no cosmology: the tables f(theta) and g(theta, z)."""
