"""How the methods that are not tuned by a scan learn their settings."""
