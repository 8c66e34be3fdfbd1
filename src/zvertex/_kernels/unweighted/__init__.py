"""The unweighted estimators, each a function of one sorted sample."""
