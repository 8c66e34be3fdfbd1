"""Distributions of a comparison. Their axes are fixed, so that those of any two runs add."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from zvertex._evaluate.scores import times
from zvertex._evaluate.scores.signal import is_right
from zvertex._evaluate.scores.uncertainties import (
    N_CONFIDENCE_BINS,
    PULL_REACH,
    ConfidenceBins,
    Pulls,
)
from zvertex._evaluate.scores.vertices import EDGES, N_RESIDUAL_BINS
from zvertex._types import Array, Doubles

VARIABLES = {
    "pileup": "true vertices in the event",
    "neighbour": "distance to the nearest true neighbour [mm]",
}
_RESIDUAL = "found z - true z [mm]"
_MULTIPLICITY_EDGES = np.unique(np.rint(np.append(0, np.geomspace(1, 100_000, 76))))
_PULL_BINS, _TIME_BINS = 100, 500
PULL, SPLIT_PULL = "(found z - true z) / z_err", "difference of the halves' z / its error"


def signal_histograms(
    misses: Doubles, events: Mapping[str, Array], window: float
) -> dict[str, Any]:
    import hist

    multiplicity = hist.axis.Variable(
        _MULTIPLICITY_EDGES, name="n_tracks", label="tracks in the event"
    )
    distance = hist.axis.Variable(
        np.geomspace(1e-4, 1e3, 71), name="distance", label="|found z - true z| [mm]"
    )
    found, filled = np.isfinite(misses), partial(_filled, events.get("weight"))
    return {
        "core": filled(_residual_axis(200, 0.5), misses, found),
        "tails": filled(_residual_axis(121, 302.5), misses, found),
        # A failed event is beyond every window, and so lands in the overflow.
        "distance": filled(distance, np.where(found, np.abs(misses), np.inf)),
        "multiplicity": filled(multiplicity, events["n_tracks"]),
        "multiplicity_right": filled(multiplicity, events["n_tracks"], is_right(misses, window)),
    }


def difference_histogram(differences: Doubles, events: Mapping[str, Array]) -> Any:
    axis = _residual_axis(200, 0.5, "difference", "difference in z [mm]")
    return _filled(events.get("weight"), axis, differences, np.isfinite(differences))


def time_histograms(sums: times.TimeSums, is_weighted: bool) -> dict[str, Any]:
    axis = _residual_axis(_TIME_BINS, times.REACH, "time", "found t - true t [ns]")
    return {
        "time": _of_sums([axis], sums.residuals.coarse(_TIME_BINS)[:, 0], is_weighted),
        "time_pull": pull_histogram(sums.pulls, is_weighted, "(found t - true t) / t_err"),
    }


def pull_histogram(pulls: Pulls, is_weighted: bool, label: str = PULL) -> Any:
    import hist

    axis = hist.axis.Regular(_PULL_BINS, -PULL_REACH, PULL_REACH, name="pull", label=label)
    return _of_sums([axis], pulls.bins.coarse(_PULL_BINS)[:, 0], is_weighted)


def confidence_histograms(calibration: ConfidenceBins, is_weighted: bool) -> dict[str, Any]:
    import hist

    axes = [hist.axis.Regular(N_CONFIDENCE_BINS, 0, 1, name="confidence", flow=False)]
    return {
        "confidence": _of_sums(axes, calibration.right.total, is_weighted),
        "confidence_right": _of_sums(axes, calibration.right.passed, is_weighted),
    }


def vertex_histograms(
    distributions: Mapping[str, Doubles], window: float, is_weighted: bool
) -> dict[str, Any]:
    import hist

    histograms = {}
    for name, sums in distributions.items():
        variable = name.partition("_")[0]
        label = VARIABLES[variable]
        axes = [hist.axis.Variable(EDGES[variable], name=variable, label=label, underflow=False)]
        if sums.ndim == 3:
            axes.append(_residual_axis(N_RESIDUAL_BINS, window))
        histograms[name] = _of_sums(axes, sums, is_weighted)
    return histograms


def _filled(
    weights: Doubles | None, axis: Any, values: Array, kept: Array | slice = slice(None)
) -> Any:
    import hist

    if weights is None:
        return hist.Hist(axis).fill(values[kept])
    return hist.Hist(axis, storage="weight").fill(values[kept], weight=weights[kept])


def _residual_axis(
    n_bins: int, reach: float, name: str = "residual", label: str = _RESIDUAL
) -> Any:
    import hist

    return hist.axis.Regular(n_bins, -reach, reach, name=name, label=label)


def _of_sums(axes: Sequence[Any], sums: Doubles, is_weighted: bool) -> Any:
    """From the sums and their variances, with whatever flow bins the axes have."""
    import hist

    histogram = hist.Hist(*axes, storage="weight" if is_weighted else "double")
    view = histogram.view(flow=True)
    if is_weighted:
        view["value"], view["variance"] = sums
    else:
        view[...] = sums[0]
    return histogram
