"""The language of branch expressions."""
