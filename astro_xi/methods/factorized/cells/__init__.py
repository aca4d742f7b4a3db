"""Tables by cell of sky, which serve any catalogue and can be split among regions."""
