"""Measuring the tables from which ``results/analytic`` finds a covariance without mocks."""
