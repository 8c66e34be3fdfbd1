"""Tell a run that is still alive from what a killed one has left behind."""

import contextlib
import os
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path


class Lock(Enum):
    OURS = auto()
    TAKEN = auto()
    UNSUPPORTED = auto()  # by the system, or by a network file system


@contextlib.contextmanager
def locking(path: Path) -> Iterator[Lock]:
    """Of a file or folder that exists. The system releases it however the process ends."""
    with contextlib.ExitStack() as stack:
        try:
            import fcntl

            handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            stack.callback(fcntl.flock, handle, fcntl.LOCK_UN)  # a forked child shares the handle
            state = Lock.OURS
        except BlockingIOError:
            state = Lock.TAKEN
        except (ImportError, OSError):
            state = Lock.UNSUPPORTED
        yield state
