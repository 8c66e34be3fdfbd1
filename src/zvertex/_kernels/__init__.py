"""Compiled loops: flat arrays and offsets in, flat arrays out."""
