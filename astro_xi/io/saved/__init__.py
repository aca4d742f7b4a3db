"""Our own file format, in which results and windows are saved."""
