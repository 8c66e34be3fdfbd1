"""Cut inputs into work units, run them anywhere, and return the results in input order."""
