"""The exact shapes of masks, their combinations, and the maps made of them."""
