"""Finished work units on disk, from which an interrupted run can resume."""

import contextlib
import io
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from zvertex._arrays.lists import Lists
from zvertex._batch.chunks import Result
from zvertex._disk.outputs import PathLike, writing

_OURS = re.compile(r"[0-9a-f]{64}\.(npz|[0-9a-f]{8})")


def _column(stored: Any, i: int) -> Any:
    values = stored[f"arr_{i}"]
    return Lists(stored[f"offsets_{i}"], values) if f"offsets_{i}" in stored else values


class Store:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)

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

    def clear(self) -> None:
        """Remove what runs have stored, and the folder if that empties it."""
        with contextlib.suppress(OSError):
            for path in self.folder.iterdir():
                if _OURS.fullmatch(path.name):
                    path.unlink()
            self.folder.rmdir()
