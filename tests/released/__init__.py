"""What each release offered and computed. A folder's records never change."""
