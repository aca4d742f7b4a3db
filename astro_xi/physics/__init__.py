"""Units, cosmologies, distances and volumes."""
