"""The mean of a window's maps on rings and annuli about any direction."""
