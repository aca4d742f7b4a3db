"""RR and DR by quasi-Monte Carlo integration (Kerscher 2022)."""
