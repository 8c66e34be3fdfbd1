"""Events that are already in memory, as a source for a batch."""

from collections.abc import Iterator
from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays.events import Events, Needs
from zvertex._arrays.lists import Column, Lists
from zvertex._arrays.quantities import ESSENTIAL, FOR_FINDERS, QUANTITIES, Per
from zvertex._arrays.samples import as_samples
from zvertex._arrays.tracks import per_event, tracks_of
from zvertex._base.errors import DataError, suggest
from zvertex._io.expressions.evaluate import check_functions, evaluate
from zvertex._io.expressions.syntax import Node, parse
from zvertex._run.chunks import MemoryChunk
from zvertex.estimators._weighted import refuse_negative

_TRACKS_PER_CHUNK = 200_000


def events_of(array: Any, needs: Needs) -> Events:
    """From records whose fields are named as the quantities are."""
    for name in (*ESSENTIAL, *needs.required, *needs.references):
        if name not in array.fields:
            raise DataError(f"The events have no field {name!r}.{suggest(name, array.fields)}")
    present = [name for name in QUANTITIES if needs.wants(name) and name in array.fields]
    tracks, is_single = tracks_of(**{name: array[name] for name in present if name in FOR_FINDERS})
    if is_single:
        raise DataError(
            "The events' z and pt must each hold a list of tracks per event. If each record is a "
            "track, group them with ak.unflatten."
        )
    refuse_negative("pT", tracks.offsets, tracks.pt)

    def numbers(name: str) -> Any:
        return per_event(name, array[name], len(array)).astype(np.float64)

    known: dict[str, Column] = {
        name: numbers(name) if QUANTITIES[name].per is Per.SCORE else _lists(array, name)
        for name in present
        if name not in FOR_FINDERS
    }
    return Events(
        tracks, 0, np.arange(len(array)), known, {r: numbers(r) for r in needs.references}
    )


def with_by(array: Any, asked: str | None, usual: str | None) -> Any:
    """With the field `by`, from an expression of the others; from the `usual` one if it can be."""
    if not (text := asked or ("by" not in array.fields and usual)):
        return array
    node = Node("branch", text) if text in array.fields else parse(text)
    check_functions(node)
    for name in node.branches():
        if name not in array.fields and not asked:
            return array
        if name not in array.fields:
            raise DataError(f"by: the events have no field {name!r}.{suggest(name, array.fields)}")
    return ak.with_field(array, evaluate(node, array.__getitem__), "by")


def _lists(array: Any, name: str) -> Lists:
    beside = {"z": array["z"]} if QUANTITIES[name].per is Per.LABEL else {}  # checks the lengths
    samples = as_samples(**{name: array[name]}, **beside)
    if samples.form == "single":
        raise DataError(f"The field {name!r} must hold a list per event, not one number.")
    return Lists(samples.offsets, samples.columns[0].astype(np.float64))


def memory_chunks(events: Events, chunk_size: int | None) -> Iterator[MemoryChunk]:
    size = chunk_size or max(1, _TRACKS_PER_CHUNK * len(events) // max(len(events.tracks.z), 1))
    for start in range(0, len(events), size):
        yield MemoryChunk(events.take(slice(start, start + size)))
