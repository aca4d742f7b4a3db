"""Oracles and set-ups that tests share, and the scripts that tox runs."""
