"""Where a file's bytes come from, and why a file on this machine cannot be opened."""

import abc
import contextlib
import os
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence

from zvertex._base.errors import DataError, suggest
from zvertex._io.files.sources import is_pattern

Range = tuple[int, int]


class Storage(abc.ABC):
    address: str  # the absolute path, or the URL with its secrets

    @property
    @abc.abstractmethod
    def stamp(self) -> str:
        """What changes when the file does, besides its size. Empty if there is no such thing."""

    @abc.abstractmethod
    def confirm_unchanged(self) -> None:
        """That all which was read is of one version, or a DataError."""

    @property
    @abc.abstractmethod
    def size(self) -> int: ...

    @abc.abstractmethod
    def read_many(self, ranges: Sequence[Range]) -> Iterable[bytes]:
        """Each whole, or a DataError."""

    def read(self, start: int, stop: int) -> bytes:
        (data,) = self.read_many([(start, stop)])
        return data


class UnreadableError(DataError):
    """The fault is the whole file's, whichever branch was being read."""


def damaged(evidence: str) -> UnreadableError:
    """Only if the bytes themselves show it, as by a checksum or by sizes that cannot be."""
    return UnreadableError(
        f"cannot be read, since {evidence}. It is damaged; copy it again, or leave it out."
    )


def changed(more: str = "") -> UnreadableError:
    return UnreadableError(f"it changed during the run. Wait until it is complete.{more}")


def truncated(size: int, needed: int) -> UnreadableError:
    return UnreadableError(f"this file is truncated, at {size} of {needed} bytes. Copy it again.")


def stamp_of(path: str) -> tuple[int, ...]:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return ()
    return status.st_size, status.st_mtime_ns


class LocalStorage(Storage):
    def __init__(self, path: str) -> None:
        if os.path.isdir(path):
            raise DataError(
                "this folder holds no *.root or *.parquet file. Name the files themselves."
            )
        if os.path.exists(path) and not os.path.isfile(path):
            raise DataError("this is not a regular file. Inputs cannot be read from a pipe.")
        try:
            self._stream = open(path, "rb")  # noqa: SIM115
        except FileNotFoundError:
            is_glob = is_pattern(os.path.basename(path))
            cause = "no file matches" if is_glob else "there is no such file"
            raise DataError(f"{cause}.{_hint_for_missing(path)}") from None
        except OSError as error:
            raise DataError(f"cannot open it: {error.strerror}. Check its permissions.") from None
        weakref.finalize(self, self._stream.close)
        self._lock = threading.Lock()
        self.address, self._stamp = path, stamp_of(path)

    @property
    def stamp(self) -> str:
        return str(self._stamp)

    def confirm_unchanged(self) -> None:
        if stamp_of(self.address) != self._stamp:
            raise changed()

    @property
    def size(self) -> int:
        return os.fstat(self._stream.fileno()).st_size

    def read_many(self, ranges: Sequence[Range]) -> Iterator[bytes]:
        size = self.size
        for start, stop in ranges:
            if stop > size:
                raise truncated(size, stop)
            if not 0 <= start <= stop:
                raise damaged("a record lies outside the file")
            try:
                with self._lock:
                    self._stream.seek(start)
                    data = self._stream.read(stop - start)
            except OSError as error:
                raise UnreadableError(
                    f"cannot be read: {error.strerror}. Check its disk."
                ) from None
            if len(data) < stop - start:
                raise truncated(start + len(data), stop)
            yield data


def _hint_for_missing(path: str) -> str:
    before, colon, after = path.rpartition(":")
    if colon and os.path.isfile(before):
        return f" To name a tree, use --tree {after}."
    folder, name = os.path.split(path)
    with contextlib.suppress(OSError):
        hint = suggest(name, [other for other in os.listdir(folder or ".") if ".root" in other])
        if hint.startswith(" Did"):
            return hint
    return " Check the path."
