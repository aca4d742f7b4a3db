"""The step that needs a cosmology: from the tables to the bins."""
