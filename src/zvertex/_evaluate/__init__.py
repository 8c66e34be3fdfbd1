"""All that needs the truth: scores, comparisons, tuning, and toy events."""
