"""Small local files: text in, and outputs that appear whole or not at all."""
