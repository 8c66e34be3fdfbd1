"""Scores of found vertices against truth."""
