"""Vertex columns in ROOT's RDataFrame, from compiled code that the event loop calls."""
