"""The result of a comparison."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from html import escape
from textwrap import fill
from typing import Any, NamedTuple

import awkward as ak

from zvertex._arrays.quantities import Per, names_per
from zvertex._base.display import Table
from zvertex._base.errors import UsageError, printable
from zvertex._base.outputs import PathLike, atomic_output, strict_json, write_text
from zvertex._evaluate.compare import histograms, text
from zvertex._evaluate.scores.agreement import Agreement, ListAgreement, Summary
from zvertex._evaluate.scores.classes import TrackScores, VertexClasses
from zvertex._evaluate.scores.pairing import MATCH
from zvertex._evaluate.scores.signal import Difference, Scores
from zvertex._evaluate.scores.times import TimeScores, TimeSums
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
    own_vertex: str | None = None  # the layout's expression for the experiment's signal vertex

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
            next((file.survey.selection.own_vertex for file in batch.inputs if file.survey), None),
        )


class EventTimes(NamedTuple):
    """The times of what an `EventDisplay` has the z of."""

    tracks: Doubles
    truth: float
    true_vertices: Doubles | None
    vertices: Mapping[str, Doubles]


@dataclass(frozen=True, eq=False)
class EventDisplay:
    """One event with its tracks, kept for the report."""

    source: str
    entry: int
    z: Doubles
    pt: Doubles
    truth: float
    found: Mapping[str, float]
    is_right: bool  # for the first method; without truth, whether it agrees with its rival
    true_vertices: Doubles | None
    vertices: Mapping[str, Doubles]
    times: EventTimes | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """What `compare` returns. It prints as a table, in a terminal and in a notebook.

    Lengths are in mm, times in ns, and efficiencies are fractions. A name is that of a method or
    a reference.

    Attributes
    ----------
    scores : dict
        By name, the `Scores` of the signal: efficiency, core resolution, bias and RMSE.
    residuals : dict
        By name, each event's found minus true z, or NaN.
    differences : dict
        By reference and then by method, their `Difference` on the same events.
    events : dict
        The arrays `truth`, `n_tracks`, `file_index`, `entry` and perhaps `weight`, in step with
        the residuals.
    n_effective : float
        The effective number of events, (Σw)² / Σw².
    vertex_scores : dict
        If the source lists every true vertex, the `VertexScores` of each method that finds them
        all. Those of the experiment's list are under "own_vertex_z".
    vertex_classes, track_scores : dict
        By name, if the source has each track's true vertex.
    time_scores, vertex_time_scores : dict
        By name, for the signal and for all vertices, if the source has true times.
    positions, summaries : dict
        Without truth these replace all of the above. They hold each event's z, and the pulls from
        vertices that were split in two.
    agreement, list_agreement : dict
        Without truth, the `Agreement` of any two names, and that of a method's vertices with the
        experiment's list.
    n_without_truth : int
        The events that were left out for lack of truth, or that were cut away.

    Examples
    --------
    >>> import zvertex
    >>> comparison = zvertex.compare("data/ttbar_mu20.root", methods=["adaptive"])
    >>> comparison.scores["adaptive"].core_resolution < 0.02
    True
    >>> int(comparison.histograms()["adaptive/multiplicity"].sum(flow=True))
    250
    """

    events: Mapping[str, Array]
    window: float
    vertex_window: float = MATCH
    time_window: float | None = None
    n_without_truth: int
    n_effective: float
    config: Config
    inputs: Sequence[Mapping[str, Any]]

    scores: Mapping[str, Scores] = field(default_factory=dict)
    differences: Mapping[str, Mapping[str, Difference]] = field(default_factory=dict)
    residuals: Mapping[str, Doubles] = field(default_factory=dict)
    vertex_scores: Mapping[str, VertexScores] = field(default_factory=dict)
    vertex_classes: Mapping[str, VertexClasses] = field(default_factory=dict)
    track_scores: Mapping[str, TrackScores] = field(default_factory=dict)
    time_scores: Mapping[str, TimeScores] = field(default_factory=dict)
    vertex_time_scores: Mapping[str, TimeScores] = field(default_factory=dict)

    positions: Mapping[str, Doubles] = field(default_factory=dict)
    summaries: Mapping[str, Summary] = field(default_factory=dict)
    agreement: Mapping[str, Mapping[str, Agreement]] = field(default_factory=dict)
    list_agreement: Mapping[str, ListAgreement] = field(default_factory=dict)

    _displays: Sequence[EventDisplay]
    _pulls: Mapping[str, Pulls]  # against truth, or else of split vertices
    _calibrations: Mapping[str, ConfidenceBins] = field(default_factory=dict)
    _vertex_sums: Mapping[str, Mapping[str, Doubles]] = field(default_factory=dict)
    _time_sums: Mapping[str, TimeSums] = field(default_factory=dict)
    _lacks_n_tracks: bool
    _given: Invocation

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of earlier releases lack some of the mappings."""
        vars(self).update({f.name: {} for f in fields(self) if f.default_factory is dict} | state)

    @property
    def has_truth(self) -> bool:
        """Whether the events had a true signal vertex to be scored against."""
        return "truth" in self.events

    @property
    def _names(self) -> list[str]:
        """Of the methods, the references and the experiment's list."""
        return list(dict.fromkeys([*self.scores, *self.summaries, *self.vertex_scores]))

    @property
    def _methods(self) -> list[str]:
        return [name for name in self._names if name in METHOD_NAMES]

    @property
    def _references(self) -> list[str]:
        return [name for name in (*self.scores, *self.summaries) if name not in METHOD_NAMES]

    @property
    def _baseline(self) -> str:
        """What plots and histograms set the others against, if there is no truth."""
        return [*self._references, *self._methods][0]

    @property
    def _is_weighted(self) -> bool:
        return "weight" in self.events

    def histograms(self) -> dict[str, Any]:
        """`hist.Hist` objects named like "fsmw/core", which add to those of any other comparison.

        Each method has the residuals' `core` and `tails`, their absolute `distance`, and the track
        `multiplicity` of all events and (`multiplicity_right`) of those that it gets right.
        The keys of the result name the others, which depend on the methods and the truth.
        """
        return {f"{n}/{kind}": h for n in self._names for kind, h in self._histograms_of(n).items()}

    def _histograms_of(self, name: str) -> dict[str, Any]:
        found, is_weighted = dict[str, Any](), self._is_weighted
        if name in self.residuals:
            found |= histograms.signal_histograms(self.residuals[name], self.events, self.window)
        if name in self.positions and name != self._baseline:
            differences = self.positions[name] - self.positions[self._baseline]
            found["difference"] = histograms.difference_histogram(differences, self.events)
        if name in self._pulls:
            found["pull" if self.has_truth else "split_pull"] = self._pull_histogram(name)
        if name in self._time_sums:
            found |= histograms.time_histograms(self._time_sums[name], is_weighted)
        if name in self._calibrations:
            found |= histograms.confidence_histograms(self._calibrations[name], is_weighted)
        sums = self._vertex_sums.get(name, {})
        return found | histograms.vertex_histograms(sums, self.vertex_window, is_weighted)

    def _pull_histogram(self, name: str) -> Any:
        label = histograms.PULL if self.has_truth else histograms.SPLIT_PULL
        return histograms.pull_histogram(self._pulls[name], self._is_weighted, label)

    def save_histograms(self, path: PathLike, *, force: bool = False) -> None:
        """Write `histograms()` to a ROOT file, a folder for each method."""
        folders: dict[str, str] = {}
        for name in self._names:
            folder = column_name(name)
            folders[name] = f"{folder}_{len(folders)}" if folder in folders.values() else folder
        with atomic_output(path, force=force) as partial, new_root_file(partial) as file:
            for key, histogram in self.histograms().items():
                name, _, kind = key.rpartition("/")
                file[f"{folders[name]}/{kind}"] = histogram

    def save_json(self, path: PathLike, *, force: bool = False) -> None:
        """Write the scores as strict JSON, with null for NaN."""
        notes = self._notes()
        methods = _as_dicts(self.scores or self.summaries)
        for name in self._methods:
            methods[name]["settings"] = self.config.settings(name)
            methods[name]["note"] = notes.get(name)
            methods[name]["versus"] = {r: asdict(d[name]) for r, d in self.differences.items()}
        document = {
            "format_version": FORMAT_VERSION,
            "zvertex_version": __version__,
            "has_truth": self.has_truth,
            "window": self.window,
            "vertex_window": self.vertex_window,
            "time_window": self.time_window,
            "n_events": len(self.events["n_tracks"]),
            "n_without_truth": self.n_without_truth,
            "n_effective": self.n_effective,
            "sum_of_weights": float(self.events["weight"].sum()) if self._is_weighted else None,
            "references": self._references,
            "methods": methods,
            "all_vertices": _as_dicts(self.vertex_scores),
            "vertex_classes": _as_dicts(self.vertex_classes),
            "track_scores": _as_dicts(self.track_scores),
            "time_scores": _as_dicts(self.time_scores),
            "vertex_time_scores": _as_dicts(self.vertex_time_scores),
            "agreement": {name: _as_dicts(pairs) for name, pairs in self.agreement.items()},
            "list_agreement": _as_dicts(self.list_agreement),
            "inputs": list(self.inputs),
        }
        write_text(path, strict_json(document) + "\n", force=force)

    def _leading(self) -> list[str]:
        """As many names as one plot can hold: the first methods, and the references."""
        return [*self._methods[:5], *self._references]

    def _notes(self) -> dict[str, str]:
        methods = [method_named(name) for name in self._methods]
        notes = {m.name: m.note(self.config.settings(m.name)) for m in methods}
        return {name: note for name, note in notes.items() if note}

    def _sample(self) -> str:
        n_events = f"{len(self.events['n_tracks']):,}"
        if self._is_weighted:
            return f"{n_events} weighted events ({self.n_effective:,.0f} effective)"
        return f"{n_events} events"

    def __repr__(self) -> str:
        return "\n\n".join(
            part.text() if isinstance(part, Table) else fill(printable(part), 100)
            for part in text.parts(self)
        )

    def _repr_html_(self) -> str:
        return "".join(
            f'<div style="overflow-x:auto">{part.html()}</div>'
            if isinstance(part, Table)
            else f"<p>{escape(part)}</p>"
            for part in text.parts(self)
        )


def _as_dicts(scores: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: asdict(each) for name, each in scores.items()}


def check_comparison(value: object) -> None:
    if not isinstance(value, Comparison):
        raise UsageError(f"Give the result of zvertex.compare here, not {type(value).__name__}.")
