from dataclasses import asdict

import numpy as np
import pytest

from zvertex._evaluate.scores.signal import difference, score

NAMES = ["bias", "std", "rmse", "efficiency", "core_resolution"]
WEIGHTS = {
    "none": lambda random, misses: None,
    "signs": lambda random, misses: random.choice([-1.0, 1.0], misses.shape, p=[0.2, 0.8]),
    "heavy if wrong": lambda random, misses: (
        random.lognormal(0, 0.7, misses.shape) * np.where(abs(misses) > 1, 2.5, 1)
    ),
}


def misses_of(random, shape):
    return random.normal(0, 1, shape) * random.choice([0.02, 50], shape, p=[0.9, 0.1])


@pytest.mark.parametrize("kind", WEIGHTS)
def test_uncertainties_match_the_scatter_of_repeats(kind):
    random = np.random.default_rng(0)
    repeats, pairs = [], []
    for misses in misses_of(random, (400, 3000)):
        weights = WEIGHTS[kind](random, misses)
        other = np.where(random.random(3000) < 0.2, misses_of(random, 3000), misses)
        repeats.append(score(misses, 1.0, weights=weights))
        pairs.append(difference(misses, other, 1.0, weights))
    for results, name in [*((repeats, name) for name in NAMES), (pairs, "efficiency_difference")]:
        stated = np.mean([getattr(result, f"{name}_error") for result in results])
        scatter = np.std([getattr(result, name) for result in results])
        assert stated == pytest.approx(scatter, rel=0.12), name


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("scale", [1, 0.1, 3e-60, 7e80])
def test_integer_weights_are_repeated_events_at_any_scale(seed, scale):
    random = np.random.default_rng(seed)
    misses = misses_of(random, 41).round(2 + seed % 3)
    misses[:2] = np.nan
    counts = random.integers(0, 5, 41)
    # Each event twice, once with a weight that the other must cancel.
    extra = random.integers(0, 3, 41)
    weighted = score(np.tile(misses, 2), 1.0, weights=np.append(counts + extra, -extra) * scale)
    repeated = score(np.repeat(misses, counts), 1.0)
    for name in ("bias", "rmse", "efficiency", "core_resolution"):
        assert getattr(weighted, name) == pytest.approx(getattr(repeated, name), rel=1e-9), name


def test_std_is_corrected_by_the_effective_count():
    random = np.random.default_rng(0)
    misses, weights = random.normal(0, 1, 30), random.exponential(1, 30)
    assert score(misses, 1.0, weights=weights).std ** 2 == pytest.approx(
        np.cov(misses, aweights=weights)
    )


def test_nearly_equal_weights_give_the_unweighted_scores():
    misses = misses_of(np.random.default_rng(0), 201)
    for window in (1e-9, 1.0, 1e9):
        plain = asdict(score(misses, window))
        weighted = asdict(score(misses, window, weights=5 + 1e-9 * np.arange(201)))
        assert weighted.pop("core_resolution_error") == pytest.approx(
            plain.pop("core_resolution_error"), rel=0.1
        )
        assert weighted == pytest.approx(plain, rel=1e-5, abs=1e-7, nan_ok=True)


def test_a_far_miss_with_a_negative_weight():
    scores = score(
        np.array([0.01, -0.02, 0.03, 0.0, 90]), 1.0, weights=np.array([1, 1, 1, 1, -1.0])
    )
    assert scores.efficiency == 4 / 3
    assert scores.efficiency_low < 1 < scores.efficiency <= scores.efficiency_high
    assert 0.4 < scores.efficiency_error < 0.7
    assert np.isnan([scores.rmse, scores.std]).all()
