"""Files in, awkward events out."""

from dataclasses import dataclass
from typing import Any, Unpack

import awkward as ak
import numpy as np

from zvertex._arrays.events import Events, Needs
from zvertex._arrays.lists import Lists, joined
from zvertex._arrays.quantities import ESSENTIAL, QUANTITIES, Per
from zvertex._io.files.sources import Files
from zvertex._run.batch import open_batch
from zvertex._run.chunks import Result
from zvertex._run.options import Options


@dataclass(frozen=True)
class _ReadJob:
    def __call__(self, events: Events) -> Result:
        tracks = events.tracks
        return dict(events.known) | {
            name: Lists(tracks.offsets, column) if QUANTITIES[name].per is Per.TRACK else column
            for name, column in tracks.columns.items()
        }


def read(files: Files, **options: Unpack[Options]) -> Any:
    """All events of the files, in memory, in mm and GeV whatever the layout.

    Each record has the lists `z` and `pt`, and every other quantity that any file has, such as the
    list `z_err` and the number `truth`. `tune` and `compare` take such an array in place of files.
    """
    with open_batch(files, Needs(if_present=tuple(QUANTITIES)), options) as batch:
        parts = list(batch.results(_ReadJob()))
    parts = parts or [dict.fromkeys(ESSENTIAL, Lists(np.zeros(1, np.int64), np.empty(0)))]
    fields = {}
    for name in QUANTITIES:
        if any(name in part for part in parts):
            whole = joined([_or_missing(part, name) for part in parts])
            fields[name] = whole.to_awkward() if isinstance(whole, Lists) else whole
    return ak.zip(fields, depth_limit=1)


def _or_missing(part: Result, name: str) -> Any:
    z, per = part["z"], QUANTITIES[name].per
    if name in part:
        return part[name]
    if per in (Per.TRACK, Per.LABEL):
        return Lists(z.offsets, np.full(len(z.values), np.nan))
    if per is Per.VERTEX:
        return Lists(np.zeros_like(z.offsets), np.empty(0))
    return np.full(len(z), np.nan)
