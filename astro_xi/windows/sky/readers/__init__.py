"""The files in which masks are published."""
