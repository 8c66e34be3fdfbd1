"""From files to events, in mm and GeV, and from columns to files."""
