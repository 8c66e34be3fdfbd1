"""Finished chunks on disk, from which an interrupted run can resume."""

import contextlib
import io
import os
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._base.errors import UsageError
from zvertex._base.outputs import Lock, PathLike, beside, locking, writing
from zvertex._run.chunks import Result

_OURS = re.compile(r"[0-9a-f]{64}\.(npz|[0-9a-f]{8})")


def _column(stored: Any, i: int) -> Any:
    values = stored[f"arr_{i}"]
    return Lists(stored[f"offsets_{i}"], values) if f"offsets_{i}" in stored else values


class WorkFolder:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self._is_held = False

    def __fspath__(self) -> str:
        return str(self.folder)

    __str__ = __fspath__

    @contextlib.contextmanager
    def held(self) -> Iterator["WorkFolder"]:
        """For one run alone. The work is dropped when the outermost such block has succeeded."""
        if self._is_held:
            yield self
            return
        if os.path.isfile(self.folder):
            raise UsageError(f"{self.folder} is a file. Give a folder to keep finished work in.")
        is_new = not self.folder.exists()
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
        with locking(self.folder) as lock:
            if lock is Lock.TAKEN:
                raise UsageError(
                    f"{self.folder}: another run is at work in this folder, most likely on the "
                    "same output. Wait for it, or choose another output or --work-dir."
                )
            self._is_held = True
            try:
                yield self
                self._clear()
            finally:
                self._is_held = False
                if is_new:
                    with contextlib.suppress(OSError):
                        self.folder.rmdir()

    def get(self, key: str) -> Result | None:
        """None if it is absent, or fails the archive's checksums."""
        try:
            with np.load(io.BytesIO((self.folder / f"{key}.npz").read_bytes())) as stored:
                return {str(name): _column(stored, i) for i, name in enumerate(stored["names"])}
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
            return None

    def put(self, key: str, result: Result) -> None:
        partial = self.folder / f"{key}.{os.urandom(4).hex()}"
        archive = io.BytesIO()  # a zip that Ctrl-C cuts off from its file complains at exit
        arrays: dict[str, Any] = {"names": np.array(list(result))}
        for i, column in enumerate(result.values()):
            if isinstance(column, Lists):
                arrays |= {f"offsets_{i}": column.offsets, f"arr_{i}": column.values}
            else:
                arrays[f"arr_{i}"] = column
        np.savez(archive, **arrays)
        with writing(self.folder):
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(archive.getbuffer())
                partial.replace(self.folder / f"{key}.npz")
            finally:
                partial.unlink(missing_ok=True)

    def _clear(self) -> None:
        """Remove what runs have stored, and the folder if that empties it."""
        with contextlib.suppress(OSError):
            for path in self.folder.iterdir():
                if _OURS.fullmatch(path.name):
                    path.unlink()
            self.folder.rmdir()


def work_folder_for(work_dir: PathLike | None, job: tuple[int, int] | None) -> WorkFolder | None:
    """The jobs of an array can be given one folder, and get one each within it."""
    if work_dir is None or isinstance(work_dir, WorkFolder):
        return work_dir
    return WorkFolder(Path(work_dir, f"job-{job[0]}-of-{job[1]}") if job else work_dir)


def work_folder_beside(output: PathLike, job: tuple[int, int] | None = None) -> WorkFolder:
    return WorkFolder(beside(output, f"{job[0]}-of-{job[1]}.work" if job else "work"))
