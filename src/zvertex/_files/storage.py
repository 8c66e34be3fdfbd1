"""Where a file's bytes come from."""

import abc
from collections.abc import Iterable, Sequence

from zvertex._errors import DataError

Range = tuple[int, int]


class Storage(abc.ABC):
    stamp: tuple[int, ...] = ()  # it changes when the file does, if there is a way to tell

    @property
    @abc.abstractmethod
    def size(self) -> int: ...

    @abc.abstractmethod
    def read_many(self, ranges: Sequence[Range]) -> Iterable[bytes]:
        """Each whole, or a DataError."""

    def read(self, start: int, stop: int) -> bytes:
        (data,) = self.read_many([(start, stop)])
        return data


def truncated(size: int, needed: int) -> DataError:
    return DataError(f"this file is truncated, at {size} of {needed} bytes. Copy it again.")
