"""Fill the compile cache ahead of time."""
