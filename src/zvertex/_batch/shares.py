"""Which of all the inputs' events a run takes: --entries and --job."""

import contextlib
import re
from dataclasses import dataclass, replace
from typing import Any

from zvertex import _checks
from zvertex._errors import UsageError


@dataclass(frozen=True)
class Share:
    start: int = 0
    stop: int | None = None
    job: tuple[int, int] | None = None

    @staticmethod
    def of(entries: Any, job: Any) -> "Share":
        return Share(*_entries(entries), None if job is None else _job(job))

    def of_events(self, n_events: int) -> range:
        """The job's part of the entries."""
        chosen = range(n_events)[self.start : self.stop]
        index, count = self.job or (0, 1)
        return chosen[len(chosen) * index // count : len(chosen) * (index + 1) // count]

    def other_jobs(self, events: range, n_events: int) -> list[int]:
        """Those of the same array that take some of these events."""
        index, count = self.job or (0, 1)
        parts = ((i, replace(self, job=(i, count)).of_events(n_events)) for i in range(count))
        return [
            i
            for i, part in parts
            if i != index and max(part.start, events.start) < min(part.stop, events.stop)
        ]


def _entries(given: Any) -> tuple[int, int | None]:
    ends = given
    if given is None:
        return 0, None
    if isinstance(given, str) and (found := re.fullmatch(r"\s*([\d_]*)\s*:\s*([\d_]*)\s*", given)):
        with contextlib.suppress(ValueError):
            ends = [int(end) if end else None for end in found.groups()]
    elif isinstance(given, slice | range) and given.step in (None, 1):
        ends = [given.start, given.stop]
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise UsageError(f"--entries takes START:STOP, as in 0:1000 or 5000:, not {given!r}.")
    start = _checks.integer("The start of --entries", ends[0] or 0, at_least=0)
    if ends[1] is None:
        return start, None
    return start, _checks.integer("The stop of --entries", ends[1], at_least=start)


def _job(given: Any) -> tuple[int, int]:
    pair = given
    if isinstance(given, str) and (
        found := re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", given)
    ):
        pair = [int(number) for number in found.groups()]
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise UsageError(f"--job takes I/N, as in 0/20, not {given!r}.")
    count = _checks.integer("The N of --job I/N", pair[1], at_least=1)
    return _checks.integer("The I of --job I/N", pair[0], at_least=0, at_most=count - 1), count
