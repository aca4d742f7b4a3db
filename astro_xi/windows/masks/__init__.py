"""The exact shapes of masks: their files, their combinations, and the maps made of them."""
