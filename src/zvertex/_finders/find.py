"""Find vertices in arrays."""

from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays import as_samples
from zvertex._errors import UsageError
from zvertex._finders import adaptive
from zvertex._finders.config import ConfigLike
from zvertex._finders.finder import Finder
from zvertex._tracks import Tracks
from zvertex.estimators._weighted import refuse_negative


def find(
    z: Any,
    pt: Any,
    z_err: Any = None,
    *,
    method: str = "adaptive",
    config: ConfigLike = None,
    candidates: bool = False,
    association: bool = False,
    threads: int = 1,
) -> Any:
    """The signal vertex of each event, from its tracks' z (mm), pT (GeV) and z error (mm).

    Jagged or 2-D input gives an awkward array of records, and one event gives one record. Each has
    `z` (NaN if none), `status` (see `Status`) and `n_tracks`, the event's usable tracks.

    The adaptive method adds `z_err`, `n_vertex_tracks`, `sum_pt2` and `confidence`, the
    probability that `z` is within 1 mm of the signal vertex. On request it also adds `candidates`,
    best first, and `association`, a number from 0 to 1 for each input track, where above 0.5 means
    that the track belongs to the vertex.

    `config` is a `Config`, the path of a settings file, or a mapping like
    `{"fsmw": {"fraction": 0.2}}`.
    """
    finder = Finder.of(method, config)
    if (candidates or association) and method != "adaptive":
        raise UsageError(f"Only the adaptive method has candidates and association, not {method}.")
    tracks, is_single = tracks_of(z, pt, z_err)
    columns: dict[str, Any] = finder(tracks, threads)
    if candidates:
        rows = adaptive.candidates(
            tracks, finder.settings, finder.settings["n_candidates"], threads
        )
        filled = ~np.isnan(rows[:, :, 0])
        flat = ak.zip(adaptive.candidate_columns(rows[filled]))
        columns["candidates"] = ak.unflatten(flat, filled.sum(axis=1))
    if association:
        shares = adaptive.association(tracks, finder.settings, columns["z"], threads)
        columns["association"] = ak.unflatten(shares, tracks.counts)
    contents = [
        ak.contents.NumpyArray(column) if isinstance(column, np.ndarray) else column.layout
        for column in columns.values()
    ]
    vertices = ak.Array(ak.contents.RecordArray(contents, list(columns)))
    return vertices[0] if is_single else vertices


def tracks_of(z: Any, pt: Any, z_err: Any) -> tuple[Tracks, bool]:
    """Checked tracks, and whether they were given as one event."""
    samples = as_samples(z=z, pt=pt) if z_err is None else as_samples(z=z, pt=pt, z_err=z_err)
    tracks = Tracks(samples.offsets, *samples.columns)
    refuse_negative("pT", tracks.offsets, tracks.pt)
    return tracks, samples.form == "single"
