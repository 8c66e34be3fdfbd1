"""Several trees read as one: friends, chains of folders, and the tables of an AO2D."""
