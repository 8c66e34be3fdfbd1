"""The multivertex finder as a method."""
