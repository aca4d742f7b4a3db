"""RR and DR by jackknife region, without counting pairs."""
