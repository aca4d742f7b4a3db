"""Records to and from files. Nothing here knows the classes of results."""
