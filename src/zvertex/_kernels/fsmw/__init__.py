"""The fraction-of-sample mode with weights. docs/reference/modes.md gives the definition."""
