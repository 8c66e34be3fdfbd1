"""A comparison as paragraphs and tables, in reading order."""

import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING

from zvertex._base.display import Table
from zvertex._evaluate.compare import tables

if TYPE_CHECKING:
    from zvertex._evaluate.compare.result import Comparison

Parts = Iterator[str | Table]


def parts(comparison: "Comparison") -> Parts:
    return _against_truth(comparison) if comparison.has_truth else _without_truth(comparison)


def _settings(comparison: "Comparison") -> str:
    own = ", ".join(name for name in comparison._methods if name in comparison.config.methods)
    return f"Given settings for {own}." if own else "Default settings."


def _left_out(comparison: "Comparison", why: str) -> str:
    n = comparison.n_without_truth
    return f"; {n:,} more, {why}, are left out" if n else ""


def _notes(comparison: "Comparison") -> Parts:
    by_note: dict[str, list[str]] = {}
    for name, note in comparison._notes().items():
        by_note.setdefault(note, []).append(name)
    yield from (f"* {', '.join(names)}: {note}." for note, names in by_note.items())


def _within(comparison: "Comparison") -> str:
    in_z, time = f"within {comparison.vertex_window:g} mm", comparison.time_window
    return in_z if time is None else f"{in_z} and, where both have a time, {1000 * time:g} ps"


def _against_truth(comparison: "Comparison") -> Parts:
    yield (
        f"{comparison._sample()}{_left_out(comparison, 'cut away or without truth')}. "
        f"Efficiency is within {comparison.window:g} mm; core is 1.4826 MAD. "
        + _settings(comparison)
    )
    yield tables.score_table(comparison.scores, comparison._notes())
    yield from _notes(comparison)
    yield from (tables.difference_table(*each) for each in comparison.differences.items())
    if comparison.vertex_scores:
        counted = (
            "Without true_vertex_n_tracks, efficiency is of every true vertex, even one that left "
            "no track."
            if comparison._lacks_n_tracks
            else "Efficiency is of the true vertices with two or more tracks."
        )
        yield f"All vertices, paired with true ones {_within(comparison)}. {counted}"
        yield tables.vertex_table(comparison.vertex_scores)
    if comparison.vertex_classes:
        yield (
            "Found vertices by the origin of their tracks, as ACTS classes them: a clean one has "
            "70% from one collision. CMS goes by position, within 1 mm and 3 errors."
        )
        yield from tables.class_tables(comparison.vertex_classes)
    if comparison.track_scores:
        yield "The tracks given to the signal, in the events where its vertex is right."
        yield tables.track_table(comparison.track_scores)
    if comparison.time_scores or comparison.vertex_time_scores:
        yield "The time of the signal where its z is right, and of all paired vertices."
        yield tables.time_table(comparison.time_scores, comparison.vertex_time_scores)


def _without_truth(comparison: "Comparison") -> Parts:
    yield (
        f"{comparison._sample()} without truth{_left_out(comparison, 'cut away')}. Answers agree "
        f"if they lie within {comparison.window:g} mm, which does not make them right. Split pulls "
        f"compare two halves of the signal vertex, and are 1 wide if z_err is right. "
        + _settings(comparison)
    )
    yield tables.summary_table(comparison.summaries, comparison._notes())
    yield from _notes(comparison)
    methods, pairs = comparison._methods, comparison.agreement
    for reference in comparison._references:
        yield tables.agreement_table(reference, {name: pairs[name][reference] for name in methods})
    if len(methods) > 1:
        yield tables.agreement_matrix(
            pairs, methods, [n for n in comparison._leading() if n in methods]
        )
    if comparison.list_agreement:
        yield f"All vertices, paired with the experiment's own {_within(comparison)}."
        yield tables.list_agreement_table(comparison.list_agreement)
    if not comparison._references:
        own = shlex.quote(comparison._given.own_vertex or "EXPR")
        how = f"--reference {own}" if comparison.inputs else "its field in references"
        yield f"For the agreement with the experiment's own signal vertex, give {how}."
