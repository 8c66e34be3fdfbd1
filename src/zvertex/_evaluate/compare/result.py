"""The result of a comparison."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from html import escape
from textwrap import fill
from typing import Any

import awkward as ak

from zvertex._arrays.quantities import Per, names_per
from zvertex._base.display import Table
from zvertex._base.errors import UsageError, printable
from zvertex._base.outputs import PathLike, atomic_output, strict_json, write_text
from zvertex._evaluate.compare import histograms
from zvertex._evaluate.compare.tables import difference_table, score_table, vertex_table
from zvertex._evaluate.scores.pairing import MATCH
from zvertex._evaluate.scores.signal import Difference, Scores
from zvertex._evaluate.scores.uncertainties import ConfidenceBins, Pulls
from zvertex._evaluate.scores.vertices import VertexScores
from zvertex._finders.config import Config
from zvertex._finders.registry import METHOD_NAMES, method_named
from zvertex._io.layouts.request import INPUT_OPTIONS
from zvertex._io.write import column_name, new_root_file
from zvertex._run.batch import Batch
from zvertex._types import Array, Doubles
from zvertex._version import __version__

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Invocation:
    """How a comparison was asked for, so that its report can say how to run the winner."""

    options: Mapping[str, Sequence[str]]  # those about the input that `find` needs too
    trees: Sequence[str | None]  # what was asked of each file; a fileset names one for each
    fields: Sequence[str]  # of an array of events
    config_file: str | None

    @staticmethod
    def of(source: Any, batch: Batch, config: object, options: Mapping[str, Any]) -> "Invocation":
        only_for_scores = names_per(Per.SCORE, Per.VERTEX, Per.LABEL)
        return Invocation(
            {
                name: [str(v) for v in (value if isinstance(value, list | tuple) else [value])]
                for name in INPUT_OPTIONS
                if (value := options.get(name)) is not None and name not in only_for_scores
            },
            [file.request.get("tree") for file in batch.inputs],
            source.fields if isinstance(source, ak.Array) else (),
            os.fspath(config) if isinstance(config, str | os.PathLike) else None,
        )


@dataclass(frozen=True, eq=False)
class EventDisplay:
    """One event with its tracks, kept for the report."""

    source: str
    entry: int
    z: Doubles
    pt: Doubles
    truth: float
    found: Mapping[str, float]
    is_right: bool  # for the first method
    true_vertices: Doubles | None
    vertices: Mapping[str, Doubles]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. It prints as a table, in a terminal and in a notebook.

    `scores[name]` and `residuals[name]` (found minus true z, NaN if none) are there for each method
    and reference, and `differences[reference][method]` for each pair. `events` holds the arrays
    `truth`, `n_tracks`, `file_index` and `entry`, and `weight` if there is one, in step with the
    residuals. `n_effective` is (Σw)² / Σw². If the source has every true vertex, `vertex_scores`
    has each method that finds them all, and the experiment's list as "own_vertex_z".
    """

    scores: Mapping[str, Scores]
    differences: Mapping[str, Mapping[str, Difference]]
    residuals: Mapping[str, Doubles]
    events: Mapping[str, Array]
    window: float
    n_without_truth: int
    config: Config
    inputs: Sequence[Mapping[str, Any]]
    vertex_scores: Mapping[str, VertexScores]
    n_effective: float
    _displays: Sequence[EventDisplay]
    _pulls: Mapping[str, Pulls]
    _calibrations: Mapping[str, ConfidenceBins]
    _vertex_sums: Mapping[str, Mapping[str, Doubles]]
    _lacks_n_tracks: bool
    _given: Invocation

    @property
    def _is_weighted(self) -> bool:
        return "weight" in self.events

    def histograms(self) -> dict[str, Any]:
        """`hist.Hist` objects named like "fsmw/core", which add to those of any other comparison.

        Each method has the residuals' `core` and `tails`, their absolute `distance`, and the track
        `multiplicity` of all events and (`multiplicity_right`) of those that it gets right.
        docs/comparing.md lists those of pulls, of confidence and of all vertices.
        """
        names = dict.fromkeys([*self.scores, *self.vertex_scores])
        return {f"{n}/{kind}": h for n in names for kind, h in self._histograms_of(n).items()}

    def _histograms_of(self, name: str) -> dict[str, Any]:
        found, is_weighted = dict[str, Any](), self._is_weighted
        if name in self.residuals:
            found |= histograms.signal_histograms(self.residuals[name], self.events, self.window)
        if name in self._pulls:
            found["pull"] = histograms.pull_histogram(self._pulls[name], is_weighted)
        if name in self._calibrations:
            found |= histograms.confidence_histograms(self._calibrations[name], is_weighted)
        return found | histograms.vertex_histograms(self._vertex_sums.get(name, {}), is_weighted)

    def save_histograms(self, path: PathLike, *, force: bool = False) -> None:
        """Write `histograms()` to a ROOT file, a folder for each method."""
        folders: dict[str, str] = {}
        for name in dict.fromkeys([*self.scores, *self.vertex_scores]):
            folder = column_name(name)
            folders[name] = f"{folder}_{len(folders)}" if folder in folders.values() else folder
        with atomic_output(path, force=force) as partial, new_root_file(partial) as file:
            for key, histogram in self.histograms().items():
                name, _, kind = key.rpartition("/")
                file[f"{folders[name]}/{kind}"] = histogram

    def save_json(self, path: PathLike, *, force: bool = False) -> None:
        """Write the scores as strict JSON; docs/output-formats.md describes it."""
        notes = self._notes()
        methods: dict[str, dict[str, Any]] = {name: asdict(s) for name, s in self.scores.items()}
        for name in methods.keys() & set(METHOD_NAMES):
            methods[name]["settings"] = self.config.settings(name)
            methods[name]["note"] = notes.get(name)
            methods[name]["versus"] = {r: asdict(d[name]) for r, d in self.differences.items()}
        document = {
            "format_version": FORMAT_VERSION,
            "zvertex_version": __version__,
            "window": self.window,
            "n_events": len(self.events["truth"]),
            "n_without_truth": self.n_without_truth,
            "n_effective": self.n_effective,
            "sum_of_weights": float(self.events["weight"].sum()) if self._is_weighted else None,
            "references": list(self.differences),
            "methods": methods,
            "all_vertices": {name: asdict(s) for name, s in self.vertex_scores.items()},
            "inputs": list(self.inputs),
        }
        write_text(path, strict_json(document) + "\n", force=force)

    def _leading(self) -> list[str]:
        """As many names as one plot can hold: the first methods, and the references."""
        methods = [name for name in self.scores if name not in self.differences]
        return [*methods[:5], *self.differences]

    def _notes(self) -> dict[str, str]:
        methods = [method_named(name) for name in self.scores if name in METHOD_NAMES]
        notes = {m.name: m.note(self.config.settings(m.name)) for m in methods}
        return {name: note for name, note in notes.items() if note}

    def _parts(self) -> list[str | Table]:
        """Paragraphs and tables, in reading order."""
        notes, by_note = self._notes(), dict[str, list[str]]()
        for name, note in notes.items():
            by_note.setdefault(note, []).append(name)
        left_out = f"; {self.n_without_truth:,} more, cut away or without truth, are left out"
        own = ", ".join(name for name in self.scores if name in self.config.methods)
        return [
            f"{self._sample()}{left_out * bool(self.n_without_truth)}. "
            f"Efficiency is within {self.window:g} mm; core is 1.4826 MAD. "
            + (f"Given settings for {own}." if own else "Default settings."),
            score_table(self.scores, notes),
            *(f"* {', '.join(names)}: {note}." for note, names in by_note.items()),
            *(difference_table(name, pairs) for name, pairs in self.differences.items()),
            *self._vertex_parts(),
        ]

    def _sample(self) -> str:
        n_events = f"{len(self.events['truth']):,}"
        if self._is_weighted:
            return f"{n_events} weighted events ({self.n_effective:,.0f} effective)"
        return f"{n_events} events"

    def _vertex_parts(self) -> list[str | Table]:
        if not self.vertex_scores:
            return []
        counted = (
            "Without true_vertex_n_tracks, efficiency is of every true vertex, even one that left "
            "no track."
            if self._lacks_n_tracks
            else "Efficiency is of the true vertices with two or more tracks."
        )
        about = f"All vertices, paired with true ones within {MATCH:g} mm. {counted}"
        return [about, vertex_table(self.vertex_scores)]

    def __repr__(self) -> str:
        return "\n\n".join(
            part.text() if isinstance(part, Table) else fill(printable(part), 100)
            for part in self._parts()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f'<div style="overflow-x:auto">{part.html()}</div>'
            if isinstance(part, Table)
            else f"<p>{escape(part)}</p>"
            for part in self._parts()
        )


def check_comparison(value: object) -> None:
    if not isinstance(value, Comparison):
        raise UsageError(f"Give the result of zvertex.compare here, not {type(value).__name__}.")
