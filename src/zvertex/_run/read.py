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
    """Read all events of some files into memory, in mm, GeV and ns.

    The layouts of several experiments are recognised. ``zvertex inspect FILE`` shows how a file is
    read, and suggests options for any other ntuple.

    Parameters
    ----------
    files : path, URL, fileset, or a list of them
        ROOT or Parquet files. A path may be a glob, a folder, or ``@`` and a file that lists them.
    **options
        Those below, which every function on files takes.

    Returns
    -------
    awkward.Array
        A record for each event, with the lists `z` and `pt` and every other quantity that a file
        has. `tune`, `compare` and `calibrate` take such an array in place of files.

    Other Parameters
    ----------------
    layout, tree, collection : str
        A known layout's name or a TOML file, the tree, and the collection of tracks.
    friend : path or list of paths
        Friend trees, or their files.
    z, pt, z_err, eta, phi, d0, beam_x and the other quantities of `find` : str or float
        A branch, an expression such as ``"dz + PV_z"``, or a number. An empty text means none.
    truth, true_t, weight : str
        Each event's true signal z and time, and its weight.
    true_vertex_z, true_vertex_t, true_vertex_n_tracks, own_vertex_z, own_vertex_t : str
        The lists of every true vertex, and of those that the experiment found.
    true_track_vertex : str
        Each track's place in the list of true vertices.
    cut : str or list of str
        Conditions that a track must meet, such as ``"track_pt > 1"``.
    event : str
        The branch that numbers the events, if the file has a row for each track.
    length_unit, momentum_unit, time_unit : str
        The file's units, as in `find`.
    entries, job : tuple of int
        Only the events from start to stop, or only the i-th of n equal parts.
    workers, chunk_size : int
        The number of threads, and of events that each takes at a time.
    executor, scheduler
        A Dask client or another executor, or the address of a Dask scheduler.
    skip_bad_files, progress : bool
        Leave out files that cannot be read, and show a progress bar.
    resume, work_dir
        Whether to reuse the finished chunks of an interrupted run, and where they are kept.
    retries, timeout
        How often a remote file is tried again, and how many seconds its server may stay silent.

    Examples
    --------
    >>> import zvertex
    >>> events = zvertex.read("data/ttbar_mu20.root", z="track_z", pt="min(track_pt, 100)")
    >>> len(events), events.fields
    (250, ['z', 'pt', 'z_err', 'truth'])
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
