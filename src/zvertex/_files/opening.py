"""Open an input of any format, local or remote, and explain why one cannot be read."""

import contextlib
import os
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

from zvertex._errors import DataError, ZvertexError, import_extra
from zvertex._files.local import LocalStorage, stamp_of
from zvertex._files.retrying import Patience
from zvertex._files.root_file import RootFile
from zvertex._files.storage import Storage
from zvertex._files.trees import InputFile
from zvertex._urls import is_url, shown

_recent = threading.local()


@dataclass(frozen=True)
class Location:
    """Its repr names the file, and holds neither secrets nor anything that a retry may change."""

    name: str  # as the user gave it
    place: str  # absolute, since a worker has its own working folder
    path: str = field(repr=False)
    patience: Patience = field(repr=False)

    @staticmethod
    def of(name: str, patience: Patience) -> "Location":
        path = name if is_url(name) else os.path.abspath(name)
        return Location(shown(name), shown(path), path, patience)


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Give whatever goes wrong in the block the name of the file, as a DataError."""
    try:
        yield
    except DataError as error:
        raise type(error)(f"{name}: {error}") from None
    except (ZvertexError, MemoryError, Warning):
        raise
    except Exception as error:  # damaged bytes make the libraries raise nearly anything
        cause = " ".join(re.split(r"\sin file|\sfor file path", str(error))[0].split())[:200]
        raise DataError(
            f"{name}: cannot be read ({type(error).__name__}: {cause}). It may be truncated "
            "or damaged; copy it again, or leave it out."
        ) from error


def _opened(location: Location) -> InputFile:
    storage: Storage
    if is_url(location.path):
        from zvertex._files.remote import remote_storage

        storage = remote_storage(location.path, location.patience)
    else:
        storage = LocalStorage(location.path)
    if storage.size == 0:
        raise DataError("this file is empty (0 bytes). Copy or produce it again.")
    magic = storage.read(0, min(4, storage.size))
    if magic == b"root":
        return RootFile(storage)
    if magic == b"PAR1":
        import_extra("pyarrow.parquet", "parquet", "Parquet input")
        from zvertex._files.parquet import ParquetFile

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
    _recent.key = _recent.file = None
