"""The keyword options that every function on files takes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from zvertex import _checks
from zvertex._arrays.threads import allowed_cores
from zvertex._batch.shares import Share
from zvertex._disk.outputs import PathLike
from zvertex._errors import UsageError, suggest
from zvertex._files.retrying import DEFAULT_RETRIES, DEFAULT_TIMEOUT, Patience
from zvertex._layouts.request import INPUT_OPTIONS, Request


class Options(TypedDict, total=False):
    """docs/input-files.md describes the first group, and docs/batches.md the second."""

    layout: PathLike | None
    tree: str | None
    collection: str | None
    z: str | None
    pt: str | None
    z_err: str | None
    eta: str | None
    phi: str | None
    d0: str | None
    d0_err: str | None
    cov_d0_z0: str | None
    charge: str | None
    hint_z: str | float | None
    hint_z_err: str | float | None
    beam_x: str | float | None
    beam_y: str | float | None
    beam_slope_x: str | float | None
    beam_slope_y: str | float | None
    origin_x: str | float | None
    origin_y: str | float | None
    truth: str | None
    weight: str | None
    true_vertex_z: str | None
    true_vertex_n_tracks: str | None
    own_vertex_z: str | None
    cut: str | Sequence[str] | None
    event: str | None
    length_unit: str | None
    momentum_unit: str | None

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
                _checks.integer(name, getattr(self, name), at_least=1)
        if self.work_dir is not None and os.path.isfile(self.work_dir):
            raise UsageError(f"{self.work_dir} is a file. Give a folder to keep finished work in.")
        if self.scheduler is not None and self.executor is not None:
            raise UsageError("Give a scheduler or an executor, not both.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise UsageError("executor must be a Dask client or a concurrent.futures executor.")

    @property
    def share(self) -> Share:
        return Share.of(self.entries, self.job)

    @property
    def patience(self) -> Patience:
        return Patience(self.retries, self.timeout)

    @property
    def n_workers(self) -> int:
        return self.workers or allowed_cores()


def split(options: Mapping[str, Any]) -> tuple[Request, RunOptions]:
    for name in options:
        if name not in Options.__annotations__:
            raise UsageError(f"Unknown option {name!r}.{suggest(name, Options.__annotations__)}")
    running = {name: value for name, value in options.items() if name not in INPUT_OPTIONS}
    return Request.of(options), RunOptions(**running)
