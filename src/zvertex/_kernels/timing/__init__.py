"""The fourth dimension: what track times change in the vertices of `multivertex`."""
