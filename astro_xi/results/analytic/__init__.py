"""From tables of a window and a model of xi: the Gaussian covariance, and the expected xi."""
