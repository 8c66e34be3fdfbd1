"""Find and open input files, and read their branches."""
