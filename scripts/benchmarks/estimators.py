"""The unweighted estimators against a sort, and against sample size."""

import time
from functools import partial

import numpy as np

from benchmarks.timing import race
from zvertex import estimators

OPTIONS = {"fsm": {"fraction": 0.1}, "modal_interval": {"width": 0.5}}


def repeated(function, samples):
    return lambda: [function(x) for x in samples]


def against_sorting(_samples, _scratch):
    random = np.random.default_rng(1)
    yield ["estimators", "ratio"]
    for n, repeats in ((100, 1000), (100_000, 5)):
        samples = list(random.normal(size=(repeats, n)))
        times = race(
            {f: repeated(f, samples) for f in (estimators.hsm, np.sort)}, 15, time.process_time
        )
        ratio, each = times[estimators.hsm] / times[np.sort], 1e6 * times[estimators.hsm] / repeats
        yield [f"`hsm` of one sample over `np.sort`, n = {n:,}", f"{ratio:.1f} ({each:,.0f} µs)"]

    def pareto(n):
        return random.permutation(
            np.append(random.uniform(size=n * 7 // 10) ** -2, random.normal(1e8, 0.1, n * 3 // 10))
        )

    draws = {"normal": partial(random.normal, 10, 1), "Pareto, 30% outliers at 1e8": pareto}
    names = [name for name in estimators.__all__ if "bootstrap" not in name.lower()]
    for label, draw in draws.items():
        small, large, growth = [draw(10_000) for _ in range(10)], [draw(100_000)], {}
        for name in names:
            function = partial(getattr(estimators, name), **OPTIONS.get(name, {}))
            times = race(
                {"small": repeated(function, small), "large": repeated(function, large)},
                5,
                time.process_time,
            )
            growth[name] = 10 * times["large"] / times["small"]
        worst = max(growth, key=growth.get)
        yield [
            f"steepest growth from n = 10,000 to 100,000, {label}",
            f"{growth[worst]:.1f} (`{worst}`)",
        ]
