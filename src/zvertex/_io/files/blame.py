"""Explain why a file cannot be read, and say which one it is."""

import contextlib
import re
import threading
import traceback
from collections.abc import Iterator

import uproot

from zvertex._base.errors import DataError, ZvertexError
from zvertex._base.urls import without_secrets
from zvertex._io.files.records import check_file
from zvertex._io.files.storage import Storage, UnreadableError
from zvertex._io.files.trees import unless_surprised

_this_thread = threading.local()


class UnexplainedError(DataError):
    """Reading failed, but nothing shows that the file is at fault. So it is never skipped."""


@contextlib.contextmanager
def blaming(name: str, storage: Storage | None = None) -> Iterator[None]:
    """Give whatever goes wrong in the block the name of the file, as a DataError.

    That file is this thread's input, unless `storage` is that of a friend.
    """
    try:
        try:
            yield
        except UnreadableError:
            confirm_unchanged()  # which would be the true cause
            raise
        except (ZvertexError, MemoryError, Warning):
            raise
        except Exception as error:
            raise _explained(error, storage or next(iter(in_use()), None)) from error
    except DataError as error:
        raise type(error)(f"{name}: " * bool(name) + str(error)) from error.__cause__


def _explained(error: Exception, storage: Storage | None) -> DataError:
    """Damaged bytes make the libraries raise nearly anything, but so do their own faults."""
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


def in_use() -> list[Storage]:
    """This thread's latest input, and then its friends."""
    storages: list[Storage] = vars(_this_thread).setdefault("storages", [])
    return storages


def confirm_unchanged() -> None:
    """That they are still the files that it opened."""
    for storage in in_use():
        storage.confirm_unchanged()
