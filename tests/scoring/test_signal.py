import numpy as np
import pytest

from zvertex._scoring.signal import score


@pytest.mark.parametrize("name", ["bias", "std", "rmse", "efficiency", "core_resolution"])
def test_uncertainties_match_the_scatter_of_repeats(name):
    random = np.random.default_rng(0)
    misses = random.normal(0, 1, (400, 1000)) * random.choice([0.02, 50], (400, 1000), p=[0.8, 0.2])
    repeats = [score(row, 1.0) for row in misses]
    stated = np.mean([getattr(scores, f"{name}_error") for scores in repeats])
    assert stated == pytest.approx(np.std([getattr(scores, name) for scores in repeats]), rel=0.15)
