"""Several results as one vector, with their joint covariance."""
