"""Which tree and which expressions give each quantity in a file."""
