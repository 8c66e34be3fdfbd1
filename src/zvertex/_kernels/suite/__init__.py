"""The unweighted estimators. Each takes one ascending, finite sample that is not constant."""
