"""The sections of scripts/benchmark.py. Each yields a header and then the rows of a table."""
