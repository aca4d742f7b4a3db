"""Files: saved results, and the cache of finished terms."""
