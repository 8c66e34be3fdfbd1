"""Run a finder on users' arrays: from their containers to tracks, and from columns to records."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays.events import ARRAYS
from zvertex._arrays.lazy import any_lazy, call_lazily
from zvertex._arrays.lists import Lists
from zvertex._arrays.quantities import BEAM_LINE, ESSENTIAL
from zvertex._arrays.tracks import Tracks, tracks_of
from zvertex._doubts.calls import calling_site, long_table
from zvertex._doubts.doubt import Doubt
from zvertex._doubts.tracks import Glance, track_doubts
from zvertex._doubts.vertices import found_at_a_sentinel, too_few_found
from zvertex._errors import DataError
from zvertex._finders.beam_doubts import BEAM_TOPICS
from zvertex._finders.finder import Finder, unused_doubts
from zvertex._finders.method import Columns
from zvertex.estimators._weighted import refuse_negative


def find_in(finder: Finder, given: Mapping[str, Any], extras: Collection[str], threads: int) -> Any:
    """`given` has the arguments by quantity, and may have others besides."""
    finder.check_extras(extras)
    if doubts := unused_doubts(finder, [k for k, value in given.items() if value is not None]):
        calling_site().say(doubts)
    arrays = {name: given.get(name) for name in (*ESSENTIAL, *finder.reads)}
    for name in BEAM_LINE:  # the default, which need not be spread over the events
        if type(arrays[name]) is float and arrays[name] == 0:
            arrays[name] = None
    return _find(finder, extras, threads, **arrays)


def _find(finder: Finder, extras: Collection[str], threads: int, **arrays: Any) -> Any:
    if any_lazy(arrays.values()):
        return call_lazily(partial(_find, finder, extras, threads), arrays)
    try:
        tracks, is_single = tracks_of(**arrays)
    except DataError as error:  # what only the beam needs does not stop the method
        tracks, is_single = tracks_of(**{k: arrays[k] for k in (*ESSENTIAL, *finder.entry.reads)})
        calling_site().say([Doubt("unused beam", f"The beam is taken to be on the axis: {error}")])
    refuse_negative("pT", tracks.offsets, tracks.pt)
    columns = finder(tracks, threads, extras)
    site = calling_site()
    if is_single and (doubt := long_table(arrays["z"], tracks)):
        site.say([doubt])
    if len(tracks) and (examined := site.worth_a_look(tracks)):
        with np.errstate(all="ignore"):  # sentinels may be as large as a float can be
            site.say(_doubts(finder, examined, columns if examined is tracks else None))
    elif not site.said & BEAM_TOPICS and columns["beam_source"].any():
        site.say(finder.doubts(tracks, ARRAYS, columns["beam_source"]))
    vertices = ak.Array(_records(columns))
    return vertices[0] if is_single else vertices


def _doubts(finder: Finder, tracks: Tracks, found: Columns | None) -> list[Any]:
    sources = None if found is None else found["beam_source"]
    doubts = [*track_doubts(Glance(tracks), ARRAYS), *finder.doubts(tracks, ARRAYS, sources)]
    if found is None:
        return doubts
    n_found = len(tracks) - int(np.count_nonzero(found["status"]))
    return [
        *doubts,
        found_at_a_sentinel(found["z"], tracks, ARRAYS),
        too_few_found(n_found, len(tracks), ARRAYS),
    ]


def _records(columns: Columns) -> Any:
    """Columns named "list.field" become a list of records."""
    contents: dict[str, Any] = {}
    for name, column in columns.items():
        group, dot, _ = name.partition(".")
        if not isinstance(column, Lists):
            contents[name] = ak.contents.NumpyArray(column)
        elif not dot:
            contents[name] = column.to_awkward().layout
        elif group not in contents:
            members = {k: v for k, v in columns.items() if k.startswith(f"{group}.")}
            inner = _records({k.partition(".")[2]: v.values for k, v in members.items()})
            contents[group] = ak.contents.ListOffsetArray(ak.index.Index64(column.offsets), inner)
    return ak.contents.RecordArray(list(contents.values()), list(contents))
