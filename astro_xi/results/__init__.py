"""Pair counts, correlation functions, and what is derived from them."""
