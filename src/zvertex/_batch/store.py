"""Finished work units on disk, from which an interrupted run can resume."""

import contextlib
import io
import os
import re
import zipfile
from pathlib import Path

import numpy as np

from zvertex._batch.units import Result
from zvertex._outputs import PathLike, writing

_OURS = re.compile(r"[0-9a-f]{64}\.(npz|[0-9a-f]{8})")


class Store:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)

    def get(self, key: str) -> Result | None:
        """None if it is absent, or fails the archive's checksums."""
        try:
            with np.load(io.BytesIO((self.folder / f"{key}.npz").read_bytes())) as stored:
                return {str(name): stored[f"arr_{i}"] for i, name in enumerate(stored["names"])}
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
            return None

    def put(self, key: str, result: Result) -> None:
        partial = self.folder / f"{key}.{os.urandom(4).hex()}"
        archive = io.BytesIO()  # a zip that Ctrl-C cuts off from its file complains at exit
        np.savez(archive, *result.values(), names=np.array(list(result)))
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
