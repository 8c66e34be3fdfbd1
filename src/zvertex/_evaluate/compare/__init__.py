"""Score methods side by side on the same events."""
