"""The keyword options that every function on files takes."""

import contextlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

from zvertex._arrays.threads import allowed_cores
from zvertex._base import checks
from zvertex._base.errors import UsageError, suggest
from zvertex._base.outputs import PathLike
from zvertex._io.files.retrying import DEFAULT_RETRIES, DEFAULT_TIMEOUT, RetryPolicy
from zvertex._io.files.sources import Friends
from zvertex._io.layouts.request import INPUT_OPTIONS, Request


@dataclass(frozen=True)
class EventRange:
    """Which of all the inputs' events a run takes: --entries and --job."""

    start: int = 0
    stop: int | None = None
    job: tuple[int, int] | None = None

    @staticmethod
    def of(entries: Any, job: Any) -> "EventRange":
        return EventRange(*_entries(entries), None if job is None else _job(job))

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
    start = checks.integer("The start of --entries", ends[0] or 0, at_least=0)
    if ends[1] is None:
        return start, None
    return start, checks.integer("The stop of --entries", ends[1], at_least=start)


def _job(given: Any) -> tuple[int, int]:
    pair = given
    if isinstance(given, str) and (
        found := re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", given)
    ):
        pair = [int(number) for number in found.groups()]
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise UsageError(f"--job takes I/N, as in 0/20, not {given!r}.")
    count = checks.integer("The N of --job I/N", pair[1], at_least=1)
    return checks.integer("The I of --job I/N", pair[0], at_least=0, at_most=count - 1), count


class Options(TypedDict, total=False):
    """`zvertex.read` describes them."""

    layout: PathLike | None
    tree: str | None
    collection: str | None
    friend: Friends
    z: str | None
    pt: str | float | None
    z_err: str | float | None
    eta: str | float | None
    phi: str | float | None
    d0: str | float | None
    d0_err: str | float | None
    cov_d0_z0: str | float | None
    charge: str | float | None
    t: str | float | None
    t_err: str | float | None
    path_length: str | float | None
    exclude: str | float | None
    hint_z: str | float | None
    hint_z_err: str | float | None
    beam_x: str | float | None
    beam_y: str | float | None
    beam_slope_x: str | float | None
    beam_slope_y: str | float | None
    origin_x: str | float | None
    origin_y: str | float | None
    by: str | float | None
    truth: str | float | None
    true_t: str | float | None
    weight: str | float | None
    true_vertex_z: str | None
    true_vertex_t: str | None
    true_vertex_n_tracks: str | None
    true_track_vertex: str | float | None
    own_vertex_z: str | None
    own_vertex_t: str | None
    cut: str | Sequence[str] | None
    event: str | None
    length_unit: str | None
    momentum_unit: str | None
    time_unit: str | None

    workers: int | None
    scheduler: str | None
    executor: Any
    chunk_size: int | None
    skip_bad_files: bool
    resume: bool
    work_dir: PathLike | None
    progress: bool
    entries: str | tuple[int | None, int | None] | slice | range | None
    job: str | tuple[int, int] | None
    retries: int
    timeout: float


@dataclass(frozen=True)
class RunOptions:
    friend: Friends = None
    workers: int | None = None
    scheduler: str | None = None
    executor: Any = None
    chunk_size: int | None = None
    skip_bad_files: bool = False
    resume: bool = False
    work_dir: PathLike | None = None
    progress: bool = False
    entries: Any = None
    job: Any = None
    retries: int = DEFAULT_RETRIES
    timeout: float = DEFAULT_TIMEOUT

    def __post_init__(self) -> None:
        for name in ("workers", "chunk_size"):
            if getattr(self, name) is not None:
                checks.integer(name, getattr(self, name), at_least=1)
        if self.work_dir is not None and os.path.isfile(self.work_dir):
            raise UsageError(f"{self.work_dir} is a file. Give a folder to keep finished work in.")
        if self.scheduler is not None and self.executor is not None:
            raise UsageError("Give a scheduler or an executor, not both.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise UsageError("executor must be a Dask client or a concurrent.futures executor.")

    @property
    def event_range(self) -> EventRange:
        return EventRange.of(self.entries, self.job)

    @property
    def retry_policy(self) -> RetryPolicy:
        return RetryPolicy(self.retries, self.timeout)

    @property
    def n_workers(self) -> int:
        return self.workers or allowed_cores()


def split(options: Mapping[str, Any]) -> tuple[Request, RunOptions]:
    for name in options:
        if name not in Options.__annotations__:
            raise UsageError(f"Unknown option {name!r}.{suggest(name, Options.__annotations__)}")
    running = {name: value for name, value in options.items() if name not in INPUT_OPTIONS}
    return Request.of(options), RunOptions(**running)
