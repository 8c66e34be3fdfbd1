"""Cut inputs into chunks, run a job on them anywhere, and return its results in input order."""
