"""Where on the sky a survey looked: HEALPix maps, and exact shapes."""
