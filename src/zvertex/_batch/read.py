"""Files in, awkward events out."""

from dataclasses import dataclass
from typing import Any, Unpack

import awkward as ak
import numpy as np

from zvertex._batch.batch import open_batch
from zvertex._batch.options import Options
from zvertex._batch.units import Result
from zvertex._io.events import Events
from zvertex._io.options import Needs
from zvertex._io.sources import Files


@dataclass(frozen=True)
class _ReadJob:
    def __call__(self, events: Events) -> Result:
        tracks = events.tracks
        columns = {"z": tracks.z, "pt": tracks.pt, "z_err": tracks.z_err, "truth": events.truth}
        return {"counts": tracks.counts} | {k: v for k, v in columns.items() if v is not None}


def read(files: Files, **options: Unpack[Options]) -> Any:
    """All events of the files, in memory, in mm and GeV whatever the layout.

    Each record has the lists `z` and `pt` and, if any file has them, the list `z_err` and the
    number `truth`. `tune` and `compare` take such an array in place of files.
    """
    with open_batch(files, Needs(z_err=True, truth_if_present=True), options) as batch:
        parts = list(batch.results(_ReadJob()))
    parts = parts or [{"counts": np.empty(0, np.int64), "z": np.empty(0), "pt": np.empty(0)}]
    counts = np.concatenate([part["counts"] for part in parts])
    fields = {}
    for name, like in (("z", "z"), ("pt", "z"), ("z_err", "z"), ("truth", "counts")):
        if any(name in part for part in parts):
            flat = np.concatenate(
                [part[name] if name in part else np.full(len(part[like]), np.nan) for part in parts]
            )
            fields[name] = flat if name == "truth" else ak.unflatten(flat, counts)
    return ak.zip(fields, depth_limit=1)
