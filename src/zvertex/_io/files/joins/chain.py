"""The trees of one name in a file's folders, end to end."""

import functools
import re
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays.samples import offsets_of
from zvertex._base.errors import DataError
from zvertex._io.files.blocks import Blocks
from zvertex._io.files.trees import Tree
from zvertex._types import Offsets

FOLDER_INDEX = "folder_index"  # a branch that every chain has


def members_of(pattern: str, names: Sequence[str]) -> list[str]:
    """Those that fit, with a star for any part of one folder's name; run2 comes before run10."""
    fits = re.compile("[^/]*".join(map(re.escape, re.split(r"\*+", pattern.strip("/")))))
    return sorted(
        filter(fits.fullmatch, names),
        key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(40), name),
    )


def pattern_of(names: Sequence[str]) -> str:
    """Of names with the same number of folders."""

    def starred(level: tuple[str, ...]) -> str:
        alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*level, strict=False))
        return "".join(letters[0] for letters in alike).rstrip("0123456789") + "*"

    levels = zip(*(name.split("/") for name in names), strict=True)
    return "/".join(level[0] if len(set(level)) == 1 else starred(level) for level in levels)


def are_numbered(names: Sequence[str]) -> bool:
    """Whether they differ only in numbers, as the parts of one sample do."""
    return len({re.sub(r"\d+", "0", name) for name in names}) == 1


class Chain(Tree):
    """Its branches are those of the first link. The others are opened only to be read."""

    is_chain = True

    def __init__(self, names: Sequence[str], link: Callable[[str], Tree]) -> None:
        self._names, self._link, self._first = names, link, link(names[0])
        self.kind, self.aliases = f"chain of {len(names)}", self._first.aliases
        self._in_use = range(0)

    @functools.cached_property
    def _edges(self) -> Offsets:
        return offsets_of(np.array([self._link(name).n_entries for name in self._names], np.int64))

    @property
    def n_entries(self) -> int:  # type: ignore[override]
        return int(self._edges[-1])

    def _is_index(self, name: str) -> bool:
        return name == FOLDER_INDEX and name not in self._first

    def __contains__(self, name: str) -> bool:
        return name in self._first or name == FOLDER_INDEX

    def owns(self, name: str) -> bool:
        return self._first.owns(name)

    def is_spelt(self, name: str) -> bool:
        return self._first.is_spelt(name)

    def short_names(self) -> list[str]:
        return self._first.short_names()

    def type_names(self) -> dict[str, str]:
        return self._first.type_names()

    def type_name(self, name: str) -> str:
        return "int32_t" if self._is_index(name) else self._first.type_name(name)

    def _in_link(self, index: int, ask: Callable[[Tree], Any]) -> Any:
        try:
            return ask(self._link(self._names[index]))
        except DataError as error:
            raise type(error)(f"in {self._names[index]}, {error}") from error.__cause__

    def blocks(self, name: str) -> Blocks:
        if self._is_index(name):
            return Blocks(self._edges, 4.0 * np.diff(self._edges))
        edges, sizes = [self._edges[:1]], []
        for index, first in enumerate(self._edges[:-1]):
            own = self._in_link(index, lambda link: link.blocks(name))
            edges += [first + own.edges[1:], self._edges[index + 1 : index + 2]]
            sizes += [own.sizes, np.zeros(1)]
        return Blocks(np.concatenate(edges), np.concatenate(sizes))

    def read(self, name: str, start: int, stop: int) -> Any:
        if self._is_index(name):
            links = self._edges.searchsorted(np.arange(start, stop), "right") - 1
            return ak.Array(links.astype(np.int32))
        if start == stop:
            return self._first.read(name, 0, 0)
        edges = self._edges
        used = range(edges.searchsorted(start, "right") - 1, edges.searchsorted(stop))
        for index in set(self._in_use) - set(used):
            self._link(self._names[index]).release()
        self._in_use = used

        def part(index: int) -> Any:
            first, end = edges[index : index + 2].tolist()
            ends = max(start, first) - first, min(stop, end) - first
            return self._in_link(index, lambda link: link.read(name, *ends))

        parts = [part(index) for index in used if edges[index] < edges[index + 1]]
        return parts[0] if len(parts) == 1 else ak.concatenate(parts)
