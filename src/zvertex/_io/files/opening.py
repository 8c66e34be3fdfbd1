"""Open an input of any format, local or remote, and explain why one cannot be read."""

import contextlib
import os
import re
import threading
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field

import uproot

from zvertex._base.errors import DataError, ZvertexError, import_extra
from zvertex._base.urls import is_url, shown, without_secrets
from zvertex._io.files.records import check_file
from zvertex._io.files.retrying import RetryPolicy
from zvertex._io.files.root_file import RootFile
from zvertex._io.files.storage import LocalStorage, Storage, UnreadableError, stamp_of
from zvertex._io.files.trees import InputFile, unless_surprised

_recent = threading.local()


@dataclass(frozen=True)
class Location:
    """Its repr names the file, and holds neither secrets nor anything that a retry may change."""

    name: str  # as the user gave it
    place: str  # absolute, since a worker has its own working folder
    path: str = field(repr=False)
    retry_policy: RetryPolicy = field(repr=False)

    @staticmethod
    def of(name: str, retry_policy: RetryPolicy, label: str | None = None) -> "Location":
        path = name if is_url(name) else os.path.abspath(name)
        return Location(label or shown(name), shown(path), path, retry_policy)


class UnexplainedError(DataError):
    """Reading failed, but nothing shows that the file is at fault. So it is never skipped."""


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Give whatever goes wrong in the block the name of the file, as a DataError."""
    try:
        try:
            yield
        except UnreadableError:
            confirm_unchanged()  # which would be the true cause
            raise
        except (ZvertexError, MemoryError, Warning):
            raise
        except Exception as error:
            raise _explained(error) from error
    except DataError as error:
        raise type(error)(f"{name}: {error}") from error.__cause__


def _explained(error: Exception) -> DataError:
    """Damaged bytes make the libraries raise nearly anything, but so do their own faults."""
    storage: Storage | None = getattr(_recent, "storage", None)
    confirm_unchanged()
    if storage and storage.read(0, min(4, storage.size)) == b"root":
        unless_surprised(check_file, storage)
    text = " ".join(re.split(r"\sin file|\sfor file path", str(error))[0].split())
    cause = (
        f"{type(error).__name__}: {without_secrets(text, storage.address if storage else '')[:200]}"
    )
    if isinstance(error, uproot.DeserializationError):
        return DataError(
            f"cannot be read: uproot cannot decode one of its records ({cause}). If ROOT cannot "
            "either, copy it again; otherwise write the tracks as plain branches."
        )
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return UnexplainedError(
        f"reading it failed in {frame.f_globals.get('__name__')} ({cause}). Nothing shows that the "
        "file is at fault, so it is not skipped. Check the installation (pip check), and whether "
        "ROOT or pyarrow reads the file."
    )


def confirm_unchanged() -> None:
    """That this thread's latest file is still the one that it opened."""
    if storage := getattr(_recent, "storage", None):
        storage.confirm_unchanged()


def _opened(location: Location) -> InputFile:
    storage: Storage
    if is_url(location.path):
        from zvertex._io.files.remote import remote_storage

        storage = remote_storage(location.path, location.retry_policy)
    else:
        storage = LocalStorage(location.path)
    size, _recent.storage = storage.size, storage
    if size == 0:
        raise DataError("this file is empty (0 bytes). Copy or produce it again.")
    magic = storage.read(0, min(4, size))
    if magic == b"root":
        return RootFile(storage)
    if magic == b"PAR1":
        import_extra("pyarrow.parquet", "parquet", "Parquet input")
        from zvertex._io.files.parquet import ParquetFile

        return ParquetFile(storage)
    raise DataError(
        "this is not a ROOT file, nor Parquet. If it is a list of files, put @ before its name."
    )


def open_file(location: Location) -> InputFile:
    """Each thread keeps its latest file, since parsing a wide tree takes longer than a chunk."""
    key = (os.getpid(), location, stamp_of(location.path))
    if getattr(_recent, "key", None) != key:
        forget_file()
        _recent.file = _opened(location)
        _recent.key = key
    file: InputFile = _recent.file
    return file


def forget_file() -> None:
    _recent.key = _recent.file = _recent.storage = None
