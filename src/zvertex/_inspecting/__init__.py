"""Describe an unknown file, and guess how to read it."""
