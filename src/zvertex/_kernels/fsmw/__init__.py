"""The fraction-of-sample mode with weights. docs/definitions.md gives the definition."""
