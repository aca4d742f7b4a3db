"""Text tables: their lines, their delimiter, their header and their numbers."""
