"""The record of a tuning as paragraphs and tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from zvertex._base.display import Table

_CAPTION = "Tuned scores are cross-validated: each event is scored by settings chosen without it."
_STAGES = {"before_tuning": "untuned", "cross_validated": "tuned"}


def parts(methods: Mapping[str, Any], tuning: Mapping[str, Any]) -> Iterator[str | Table]:
    yield _signal_table(methods, tuning)
    yield _CAPTION
    for name, record in tuning.items():
        if scores := record.get("all_vertices"):
            yield _vertex_table(name, scores)
            aim = record["all_vertices"]["wanted_spurious_rate"]
            yield f"Vertices are paired with true ones within {scores['window']:g} mm. " + (
                "To choose another spurious rate, give --spurious-rate."
                if aim is None
                else f"min_odds was chosen for {100 * aim:g}% spurious."
            )
        if kept := record.get("kept"):
            yield f"{name} keeps its {' and '.join(kept)}, since tuning gained nothing there."


def _signal_table(methods: Mapping[str, Any], tuning: Mapping[str, Any]) -> Table:
    rows = []
    for name, record in tuning.items():
        settings, held_out = methods[name], record["cross_validated"]
        shown = [
            key.removeprefix("resolution_") + _value(settings[key])
            for key in record["tuned"]
            if key != "coefficients"
        ]
        rows.append(
            [
                name,
                " ".join(shown),
                _percent(held_out, "efficiency"),
                f"{100 * record['before_tuning']['efficiency']:.2f}",
                f"{held_out['rmse']:.3f}",
                f"{record['before_tuning']['rmse']:.3f}",
                f"{held_out['n_events']:,}",
                *([f"{held_out['n_effective']:,.0f}"] if "n_effective" in held_out else []),
            ]
        )
    header = ["method", "tuned settings", "eff. %", "untuned", "RMSE mm", "untuned", "events"]
    if any(len(row) > len(header) for row in rows):
        header.append("effective")
    return Table(header, [row + [""] * (len(header) - len(row)) for row in rows], n_labels=2)


def _vertex_table(name: str, record: Mapping[str, Any]) -> Table:
    rows = [
        [
            label,
            _percent(scores := record[stage], "efficiency"),
            _percent(scores, "spurious_rate"),
            f"{scores['n_found'] / max(scores['n_events'], 1):.1f}",
        ]
        for stage, label in _STAGES.items()
    ]
    return Table([f"all vertices of {name}", "efficiency %", "spurious %", "found/event"], rows)


def _percent(scores: Mapping[str, Any], name: str) -> str:
    return f"{100 * scores[name]:.2f} ± {100 * scores[f'{name}_error']:.2f}"


def _value(value: Any) -> str:
    """A network is only named."""
    if isinstance(value, Mapping | list):
        return ""
    return "=none" if value is None else f"={value:g}"
