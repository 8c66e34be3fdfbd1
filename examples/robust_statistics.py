"""The estimators on ordinary data: skewed response times, of which a fifth are time-outs."""

import numpy as np

from zvertex import estimators

random = np.random.default_rng(1)
seconds = np.append(random.lognormal(1, 0.5, 4000), random.normal(30, 1, 1000))

print(f"the most likely time is {np.exp(1 - 0.5**2):.2f}")
for estimator in (estimators.mean, estimators.median, estimators.shorth, estimators.hsm):
    result = estimators.bootstrap(estimator, seconds, seed=1)
    print(f"{estimator.__name__:7} {result.estimate:.2f} ± {result.standard_error:.2f}")
