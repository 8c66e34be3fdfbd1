"""A comparison's numbers as tables."""

import math
from collections.abc import Mapping, Sequence

from zvertex._base.display import Table
from zvertex._evaluate.scores.agreement import Agreement, ListAgreement, Summary
from zvertex._evaluate.scores.classes import TrackScores, VertexClasses
from zvertex._evaluate.scores.signal import Difference, Scores
from zvertex._evaluate.scores.times import TimeScores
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


def _microseconds(seconds: float) -> str:
    return "-" if math.isnan(seconds) else f"{1e6 * seconds:.1f}"


def cell(scores: object, name: str, factor: float = 100) -> str:
    """A field with its error, by default in per cent."""
    return plus_minus(factor * getattr(scores, name), factor * getattr(scores, f"{name}_error"))


def _percentages(title: str, scores: Mapping[str, object], columns: Mapping[str, str]) -> Table:
    """`columns` has the heading of each field."""
    rows = [[name, *(cell(each, field) for field in columns)] for name, each in scores.items()]
    return Table([title, *(f"{heading} %" for heading in columns.values())], rows)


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
            _microseconds(s.seconds_per_event),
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


def class_tables(scores: Mapping[str, VertexClasses]) -> list[Table]:
    by_tracks = {name: name for name in ("clean", "merged", "split", "fake", "efficiency")}
    by_position = {f"cms_{name}": name for name in ("merged", "duplicate", "fake")}
    return [
        _percentages("by tracks", scores, by_tracks),
        _percentages("by position", scores, by_position),
    ]


def track_table(scores: Mapping[str, TrackScores]) -> Table:
    columns = {name: name for name in ("purity", "efficiency")}
    columns |= {f"pt_{name}": f"{name} in pT" for name in columns}
    return _percentages("signal's tracks", scores, columns)


def time_table(signal: Mapping[str, TimeScores], vertices: Mapping[str, TimeScores]) -> Table:
    header = ["time", "of", "timed %", "within 60 ps %", "core ps", "pull width", "vertices"]
    rows = [
        [
            name,
            kind,
            cell(s, "timed"),
            cell(s, "within_60_ps"),
            cell(s, "core_resolution", 1000),
            cell(s, "pull_width", 1),
            f"{s.n_vertices:,}",
        ]
        for kind, scores in (("signal", signal), ("all", vertices))
        for name, s in scores.items()
    ]
    return Table(header, rows, n_labels=2)


def summary_table(summaries: Mapping[str, Summary], noted: Mapping[str, str]) -> Table:
    header = ["method", "split pull width", "split core µm", "split", "failed", "µs/event"]
    rows = [
        [
            _short(name) + " *" * (name in noted),
            cell(s, "split_pull_width", 1),
            cell(s, "split_resolution", 1000),
            f"{s.n_split:,}" if s.n_split else "-",
            f"{s.n_failed:,}",
            _microseconds(s.seconds_per_event),
        ]
        for name, s in summaries.items()
    ]
    return Table(header, rows)


def agreement_table(reference: str, pairs: Mapping[str, Agreement]) -> Table:
    header = [f"against {_short(reference)}", "agreement %", "core of Δz µm", "median Δz µm"]
    rows = [
        [
            name,
            cell(a, "agreement"),
            cell(a, "core_difference", 1000),
            f"{1000 * a.median_difference:+.1f}" if math.isfinite(a.median_difference) else "-",
        ]
        for name, a in pairs.items()
    ]
    return Table(header, rows)


def agreement_matrix(
    pairs: Mapping[str, Mapping[str, Agreement]], rows: Sequence[str], columns: Sequence[str]
) -> Table:
    def percent(first: str, second: str) -> str:
        return "" if first == second else cell(pairs[first][second], "agreement")

    cells = [[row, *(percent(row, column) for column in columns)] for row in rows]
    return Table(["agreement %", *columns], cells)


def list_agreement_table(scores: Mapping[str, ListAgreement]) -> Table:
    header = ["all vertices", "with a partner %", "of own %", "core of Δz µm", "found/event"]
    rows = [
        [
            name,
            cell(s, "agreement"),
            cell(s, "own_agreement"),
            cell(s, "core_difference", 1000),
            f"{s.n_found / s.n_events:.1f}",
            f"{s.n_own / s.n_events:.1f}",
        ]
        for name, s in scores.items()
    ]
    return Table([*header, "own/event"], rows)
