"""The estimators on ordinary data: skewed response times, of which a fifth are time-outs."""

import numpy as np

from zvertex import estimators

random = np.random.default_rng(1)
seconds = np.append(random.lognormal(1, 0.5, 400), random.normal(30, 1, 100))

print(f"the most likely time is {np.exp(1 - 0.5**2):.2f}")
for estimator in (estimators.mean, estimators.median, estimators.shorth, estimators.hsm):
    result = estimators.bootstrap(estimator, seconds, levels=[0.05, 0.95], seed=1)
    low, high = result.quantiles.values()
    print(
        f"{estimator.__name__:7} {result.estimate:.2f} ± {result.standard_error:.2f}, "
        f"90% from {low:.2f} to {high:.2f}"
    )
