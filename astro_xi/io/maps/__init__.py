"""HEALPix and healsparse maps in files, whether they hold a mask or values."""
