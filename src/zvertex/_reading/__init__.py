"""From a range of entries to events, in mm and GeV."""
