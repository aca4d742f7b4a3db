"""Our own file format, below both the results and the windows that are stored in it."""
