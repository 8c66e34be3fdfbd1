"""Problems with the arrays of one call, said once however often a loop makes that call."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from zvertex._arrays.tracks import Tracks, joined_tracks
from zvertex._base.errors import users_frame, warn
from zvertex._sanity.problem import Problem
from zvertex._sanity.tracks import ENOUGH_EVENTS, TrackSummary

_FIRST_CALLS, _CALLS_BETWEEN_LOOKS, _TRACKS_BETWEEN_LOOKS = 4, 2000, 2_000_000
_MOST_SITES, _MOST_HELD_TRACKS = 256, 20_000
_TOO_MANY_ROWS, _TOO_MANY_TRACKS = 2500, 25_000  # for one event, in a table and in any array
_ONE_COLLISION = 2.0  # mm


@dataclass
class CallSite:
    """One line of a user's code. As in Python's own registry, new filters make it speak again."""

    filters: object
    said: set[str] = field(default_factory=set)
    n_calls: int = 0
    n_unseen: int = 0  # tracks since the last look
    held: list[Tracks] = field(default_factory=list)

    def say(self, problems: Iterable[Problem | None]) -> None:
        for problem in problems:
            if problem and problem.topic not in self.said:
                warn(problem.text)
                self.said.add(problem.topic)

    def passes_over(self, n_tracks: int) -> bool:
        """Whether `worth_a_look` would only count this call, if it is on one event."""
        turn = self.n_calls % _CALLS_BETWEEN_LOOKS
        return turn >= ENOUGH_EVENTS and n_tracks <= _MOST_HELD_TRACKS

    def worth_a_look(self, tracks: Tracks) -> Tracks | None:
        """What to examine now, if anything.

        A look takes a few tenths of a millisecond, too much for every call of a loop, and one event
        shows little. So after its first calls a line is examined now and then, small calls pooled.
        """
        turn = self.n_calls % _CALLS_BETWEEN_LOOKS
        self.n_calls += 1
        if len(tracks) >= ENOUGH_EVENTS or len(tracks.z) > _MOST_HELD_TRACKS:
            self.n_unseen += len(tracks.z)
            if turn >= _FIRST_CALLS and self.n_unseen < _TRACKS_BETWEEN_LOOKS:
                return None
            self.n_unseen = 0
            return tracks
        if turn >= ENOUGH_EVENTS:
            return None
        if self.held and self.held[0].columns.keys() != tracks.columns.keys():
            self.held = []
        # Copies, since the caller may fill the same arrays again.
        self.held.append(Tracks(tracks.offsets, **{k: v.copy() for k, v in tracks.columns.items()}))
        if turn < ENOUGH_EVENTS - 1:
            return tracks if turn == 0 else None
        held, self.held = self.held, []
        return joined_tracks(held)


_sites: dict[tuple[str, int], CallSite] = {}


def calling_site() -> CallSite:
    frame, _ = users_frame()
    key = frame.f_code.co_filename, frame.f_lineno
    site = _sites.get(key)
    if site is None or site.filters is not warnings.filters:
        if len(_sites) > _MOST_SITES:
            _sites.clear()
        site = _sites[key] = CallSite(warnings.filters)
    return site


def long_table(z: Any, tracks: Tracks) -> Problem | None:
    """About what was given as one event, but looks like the rows of many."""
    n_tracks, n_events = len(tracks.z), 0
    is_column = isinstance(z, getattr(sys.modules.get("pandas"), "Series", ()))
    if is_column and (z.index.nlevels > 1 or not z.index.is_unique):
        n_events = z.index.get_level_values(0).nunique()
    is_long = n_tracks > (_TOO_MANY_ROWS if is_column else _TOO_MANY_TRACKS)
    if not 1 < n_events < n_tracks and not (
        is_long and TrackSummary(tracks).spread > _ONE_COLLISION
    ):
        return None
    return Problem(
        "long table",
        f"z is one flat column of {n_tracks:,} tracks, and is taken as one event, but it looks "
        "like a table with a row per track of many events. Split each column by event, as in "
        'ak.unflatten(table.z.to_numpy(), table.groupby("event", sort=False).size().to_numpy()).',
    )
