"""Notice input that is valid but cannot be what was meant."""
