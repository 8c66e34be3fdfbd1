"""Where a file's bytes come from."""

import abc
from collections.abc import Iterable, Sequence

from zvertex._errors import DataError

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
