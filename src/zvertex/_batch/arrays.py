"""Events that are already in memory, as a source for a batch."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from zvertex._arrays import as_samples
from zvertex._batch.units import MemoryUnit
from zvertex._errors import DataError, suggest
from zvertex._finders.find import tracks_of
from zvertex._io.events import Events
from zvertex._io.options import Needs
from zvertex._types import Doubles

_TRACKS_PER_UNIT = 200_000


def memory_units(array: Any, needs: Needs, chunk_size: int | None) -> Iterator[MemoryUnit]:
    """From records with the fields that `read` and `simulate` give."""
    for name in ("z", "pt", *["truth"] * needs.truth, *needs.references):
        if name not in array.fields:
            raise DataError(f"The events have no field {name!r}.{suggest(name, array.fields)}")
    z_err = array["z_err"] if "z_err" in array.fields else None
    tracks, is_single = tracks_of(array["z"], array["pt"], z_err)
    if is_single:
        raise DataError("The events' z and pt must each hold a list of tracks per event.")
    truth = _per_event(array, "truth") if needs.truth else None
    references = {name: _per_event(array, name) for name in needs.references}
    size = chunk_size or max(1, _TRACKS_PER_UNIT * len(tracks) // max(len(tracks.z), 1))
    for start in range(0, len(tracks), size):
        entries = np.arange(start, min(start + size, len(tracks)))
        yield MemoryUnit(
            Events(
                tracks.take(entries),
                0,
                entries,
                None if truth is None else truth[entries],
                {name: values[entries] for name, values in references.items()},
            )
        )


def _per_event(array: Any, name: str) -> Doubles:
    samples = as_samples(**{name: array[name]})
    if samples.form != "single":
        raise DataError(
            f"The field {name!r} must hold one number per event, not a list. "
            "Build the events with ak.zip(..., depth_limit=1)."
        )
    return samples.columns[0].astype(np.float64)
