"""A parametric tracker, with cards for several detectors."""
