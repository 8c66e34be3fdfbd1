"""Events of extreme values, which no kernel may hang or crash on."""

import awkward as ak
import numpy as np

Z = [0, -0.0, 1, -1, 1e308, -1e308, 1.79e308, 5e-324, 1e-300, 1e30, 1e9, np.nan, np.inf, -np.inf]
PT = [0, 1, 3, 1e308, 5e-324, 1e-200, 1e150, np.nan, np.inf]


def hostile_events():
    random = np.random.default_rng(0)
    counts = random.choice([0, 1, 2, 3, 4, 7, 20, 70], 400)
    columns = []
    for values in (Z, PT, [*PT, -1]):
        events = [random.choice(random.choice(values, random.integers(1, 6)), n) for n in counts]
        columns.append(ak.unflatten(np.concatenate(events), counts))
    return columns
