"""Settings and tracks in, vertices out: the registry of methods and its settings files."""
