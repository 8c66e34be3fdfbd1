"""Files: finding them, recognising their layout, reading tracks and writing vertices."""
