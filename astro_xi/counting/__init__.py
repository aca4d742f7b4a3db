"""From plain points to PairCounts: the count, its norm, and its Poisson variance."""
