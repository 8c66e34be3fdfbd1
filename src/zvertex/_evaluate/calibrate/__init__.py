"""Measure the beam and the errors of tracks and vertices from data alone."""
