"""What a fixed sample of a file's events says about its beam, whatever the chunks will be."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zvertex._arrays.events import Events, Needs
from zvertex._arrays.quantities import BEAM_LINE
from zvertex._arrays.tracks import Tracks, joined_tracks
from zvertex._finders.beam import on_beam
from zvertex._finders.beam_sanity import advice, shift_in_z, shown
from zvertex._io.layouts.selection import Selection
from zvertex._kernels.beam import FITTED

Reader = Callable[[Selection, Needs, int, int], Events]  # of a range of events

_EVENTS_PER_WINDOW, _MOST_WINDOWS = 32, 64
# A window costs whole baskets. These keep all windows to a few per cent of the run.
_WINDOWS_IN_ONE_CHUNK, _CHUNKS_PER_WINDOW = 16, 40
# How far the sign of d0 may follow φ, beyond chance: in a window, and in an event with its jets.
_LEAST_LEAN, _LEAST_LEAN_OF_EVENT, _CHANCE = 0.04, 0.3, 2.5
_MOSTLY_FITTED, _LEAST_FITTED, _RARELY = 0.95, 8, 0.1
_WITH_BEAM = Needs(beam=True)


def with_beam(selection: Selection, read: Reader, n_events: int, n_chunks: int) -> Selection:
    """Mark a file whose beam is on the axis, or give one that lacks its beam the sample's."""
    names = selection.expressions
    if "eta" not in names or "phi" not in names or not n_events:
        return replace(selection, is_on_axis=True)
    count = _WINDOWS_IN_ONE_CHUNK if n_chunks == 1 else 2 + n_chunks // _CHUNKS_PER_WINDOW
    count = min(count, _MOST_WINDOWS, -(-n_events // _EVENTS_PER_WINDOW))
    firsts = np.linspace(0, max(n_events - _EVENTS_PER_WINDOW, 0), count).astype(int).tolist()

    def sample(chosen: Selection) -> list[Tracks]:
        ranges = ((first, min(first + _EVENTS_PER_WINDOW, n_events)) for first in firsts)
        return [read(chosen, _WITH_BEAM, *ends).tracks for ends in ranges]

    if "d0" in names:  # two branches tell, and a third if it is cheap
        few = {name: names[name] for name in ("phi", "d0", *BEAM_LINE) if name in names}
        few |= {"z": names["z" if n_chunks == 1 else "d0"], "pt": "1"}
        windows = sample(replace(selection, expressions=few))
    else:
        windows = sample(selection)
    tracks = joined_tracks(windows)
    if any(np.nan_to_num(tracks.columns.get(name, 0)).any() for name in BEAM_LINE):
        return selection
    if "phi" not in tracks.columns or ("d0" if "d0" in names else "eta") not in tracks.columns:
        return selection  # the chunks will say why it cannot be read
    with np.errstate(all="ignore"):
        if "d0" not in names:
            return replace(selection, is_on_axis=shift_in_z(tracks) is None)
        if not any(_leans(window, has_z=n_chunks == 1) for window in windows):
            return replace(selection, is_on_axis=True)
    if "beam_x" in names or "beam_y" in names:
        return selection
    return _with_shared_beam(selection, joined_tracks(sample(selection)))


def _leans(tracks: Tracks, *, has_z: bool) -> bool:
    """Whether the sign of d0 goes with φ, as it does about a beam that is shifted or tilted."""
    phi, d0 = tracks.columns["phi"], tracks.columns["d0"]
    leans = np.nan_to_num(np.sign(d0) * np.array([np.cos(phi), np.sin(phi)]))
    event, counts = tracks.event_indices(), tracks.counts
    of_events = np.hypot(*(np.bincount(event, lean, len(tracks)) for lean in leans))
    sums = [leans.sum(axis=1), leans @ np.nan_to_num(np.sign(tracks.z))][: 1 + has_z]
    limit = _LEAST_LEAN * len(d0) + _CHANCE * np.sqrt(len(d0))
    is_any = (of_events > _LEAST_LEAN_OF_EVENT * counts + _CHANCE * np.sqrt(counts)).any()
    return bool(is_any or max(np.hypot(*each) for each in sums) > limit)


def _with_shared_beam(selection: Selection, tracks: Tracks) -> Selection:
    """Events with few tracks cannot fit their own beam. They take that of the others, if one."""
    placed = on_beam(tracks)
    fitted = placed.sources == FITTED
    if not _LEAST_FITTED <= fitted.sum() < _MOSTLY_FITTED * len(tracks):
        return selection
    place = dict(zip(BEAM_LINE, np.median(placed.beams[:2, fitted], axis=1).tolist(), strict=False))
    given = {name: np.full(len(tracks), value) for name, value in place.items()}
    again = on_beam(Tracks(tracks.offsets, **tracks.columns | given))
    if np.count_nonzero(again.sources) > _RARELY * fitted.sum():
        return selection
    note = (
        f"d0 does not fit a beam on the axis: the tracks put it at "
        f"{shown(np.array(list(place.values())))}. It was fitted to a sample of the events, and "
        f"used. {advice(place, selection.origin)} to confirm it."
    )
    numbers = {name: f"{value / selection.scale(name):.6g}" for name, value in place.items()}
    return replace(selection, expressions={**selection.expressions, **numbers}, beam_note=note)
