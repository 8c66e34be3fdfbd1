"""Join the outputs of several runs of `find`."""
