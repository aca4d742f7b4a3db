"""The files of lsstypes and pycorr."""
