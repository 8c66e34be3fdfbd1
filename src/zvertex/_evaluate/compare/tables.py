"""A comparison's numbers as tables."""

import math
from collections.abc import Mapping

from zvertex._base.display import Table
from zvertex._evaluate.scores.signal import Difference, Scores
from zvertex._evaluate.scores.vertices import VertexScores


def plus_minus(value: float, error: float, sign: str = "") -> str:
    """Rounded to two digits of the error."""
    if not math.isfinite(value):
        return "-"
    if not 0 < error < math.inf:
        return f"{value:{sign}.4g}"
    if not 1e-6 < error < 1e7:
        return f"{value:{sign}.3g} ± {error:.1g}"
    place = 1 - math.floor(math.log10(error))
    value, error, decimals = round(value, place), round(error, place), max(place, 0)
    return f"{value:{sign}.{decimals}f} ± {error:.{decimals}f}"


def _short(name: str) -> str:
    return name if len(name) <= 40 else f"{name[:37]}..."


def score_table(scores: Mapping[str, Scores], noted: Mapping[str, str]) -> Table:
    header = [
        "method",
        "efficiency %",
        "core µm",
        "bias mm",
        "std mm",
        "RMSE mm",
        "failed",
        "µs/event",
    ]
    rows = [
        [
            _short(name) + " *" * (name in noted),
            f"{100 * s.efficiency:.2f} ± {100 * s.efficiency_error:.2f}",
            plus_minus(1000 * s.core_resolution, 1000 * s.core_resolution_error),
            plus_minus(s.bias, s.bias_error),
            plus_minus(s.std, s.std_error),
            plus_minus(s.rmse, s.rmse_error),
            f"{s.n_failed:,}",
            "-" if math.isnan(s.seconds_per_event) else f"{1e6 * s.seconds_per_event:.1f}",
        ]
        for name, s in scores.items()
    ]
    return Table(header, rows)


def difference_table(reference: str, differences: Mapping[str, Difference]) -> Table:
    header = [f"against {_short(reference)}", "efficiency, points", "core ratio", "both right"]
    rows = [
        [
            name,
            plus_minus(100 * d.efficiency_difference, 100 * d.efficiency_difference_error, "+"),
            f"{d.core_resolution_ratio:.2f}" if math.isfinite(d.core_resolution_ratio) else "-",
            f"{d.n_both_right:,}",
        ]
        for name, d in differences.items()
    ]
    return Table(header, rows)


def vertex_table(scores: Mapping[str, VertexScores]) -> Table:
    header = ["all vertices", "efficiency %", "spurious %", "core µm", "found/event", "events"]
    rows = [
        [
            name,
            plus_minus(100 * s.efficiency, 100 * s.efficiency_error),
            plus_minus(100 * s.spurious_rate, 100 * s.spurious_rate_error),
            plus_minus(1000 * s.core_resolution, 1000 * s.core_resolution_error),
            f"{s.n_found / s.n_events:.1f}",
            f"{s.n_events:,}",
        ]
        for name, s in scores.items()
    ]
    if any(math.isfinite(s.efficiency_difference) for s in scores.values()):
        header.insert(4, "points over own")
        for row, s in zip(rows, scores.values(), strict=True):
            gain = 100 * s.efficiency_difference, 100 * s.efficiency_difference_error
            row.insert(4, plus_minus(*gain, "+"))
    return Table(header, rows)
