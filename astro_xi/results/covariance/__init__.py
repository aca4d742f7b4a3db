"""The covariance of xi, and its inverse."""
