"""One folder of ALICE's AO2D, whose tables point to each other's rows, as a tree of collisions."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays.samples import offsets_of
from zvertex._base.errors import DataError
from zvertex._io.files.blocks import Blocks
from zvertex._io.files.trees import Tree, no_such_branch
from zvertex._types import Array, Offsets

_COLLISIONS, _TRACKS, _LINK = "O2collision", "O2track", "fIndexCollisions"
_OF_TRACKS = (_TRACKS, "O2trackcov", "O2trackextra", "O2mctracklabel")  # row by row alike
# For a table that a collision points to: the table and the branch that hold its row.
_POINTED_TO = {
    "O2bc": (_COLLISIONS, "fIndexBCs"),
    "O2mccollision": ("O2mccollisionlabel", "fIndexMcCollisions"),
}


def tables_beside(name: str, tree_names: Sequence[str]) -> dict[str, str]:
    """If `name` is a table of collisions with tracks: its folder's trees, by names without version.

    A table's name may end in a version like _001, or in _iu for tracks at their innermost point.
    """
    folder, slash, base = name.rpartition("/")
    if not re.fullmatch(rf"{_COLLISIONS}(_\d+)?", base):
        return {}
    table = re.compile(rf"{re.escape(folder + slash)}(O2[a-z0-9]+)(_iu)?(_\d+)?")
    found = [match for match in map(table.fullmatch, sorted(tree_names)) if match]
    inner = {match[1]: match[0] for match in found if match[2]}
    tables = {match[1]: match[0] for match in found} | inner | {_COLLISIONS: name}
    return tables if _TRACKS in tables else {}


class Collisions(Tree):
    """An entry per collision, in which `O2track.fZ` is a list and `O2bc.fGlobalBC` a number."""

    def __init__(self, tables: dict[str, str], tree: Callable[[str], Tree]) -> None:
        self._names, self._tree, self._own = tables, tree, tree(tables[_COLLISIONS])
        self.kind, self.n_entries = self._own.kind, self._own.n_entries
        pointed_to = [name for name, (holder, _) in _POINTED_TO.items() if holder in tables]
        self._joined = [name for name in (*_OF_TRACKS, *pointed_to) if name in tables]
        self._rows = functools.lru_cache(maxsize=1)(self._rows_of)

    def _table(self, name: str) -> Tree:
        return self._tree(self._names[name])

    def _find(self, name: str) -> tuple[str, str]:
        table, _, branch = name.partition(".")
        return (table, branch) if table in self._joined else (_COLLISIONS, name)

    def __contains__(self, name: str) -> bool:
        table, branch = self._find(name)
        return branch in self._table(table)

    def is_spelt(self, name: str) -> bool:
        return self._own.is_spelt(name)

    def short_names(self) -> list[str]:
        joined = [f"{t}.{name}" for t in self._joined for name in self._table(t).short_names()]
        return self._own.short_names() + joined

    def type_names(self) -> dict[str, str]:
        return {name: self.type_name(name) for name in self.short_names()}

    def type_name(self, name: str) -> str:
        table, branch = self._find(name)
        return self._table(table).type_name(branch) + "[]" * (table in _OF_TRACKS)

    def blocks(self, name: str) -> Blocks:
        table, branch = self._find(name)
        size = self._table(table).blocks(branch).sizes.sum()
        return Blocks(np.array([0, self.n_entries]), np.array([size]))

    def _whole(self, table: str, branch: str) -> Any:
        return self._table(table).read(branch, 0, self._table(table).n_entries)

    def _pointers(self, table: str, branch: str, target: str) -> Array:
        """Negative for none."""
        rows: Array = ak.to_numpy(self._whole(table, branch)).astype(np.int64)
        if rows.max(initial=-1) >= self._table(target).n_entries:
            raise DataError(
                f"{self._names[table]} points beyond the end of {self._names[target]}. An AO2D "
                "cannot be joined by hadd or cut by hand; use o2-aod-merger."
            )
        return rows

    def _check_length(self, table: str, like: str) -> None:
        if self._table(table).n_entries != self._table(like).n_entries:
            raise DataError(
                f"{self._names[table]} and {self._names[like]} have different lengths. Produce "
                "the file again."
            )

    def _rows_of(self, start: int, stop: int) -> tuple[Offsets, Offsets]:
        """The offsets and the rows of these collisions' tracks, which may lie in any order."""
        if start == stop:
            return np.zeros(1, np.int64), np.empty(0, np.int64)
        owners = self._pointers(_TRACKS, _LINK, _COLLISIONS)
        rows = np.flatnonzero((start <= owners) & (owners < stop))
        counts = np.bincount(owners[rows] - start, minlength=stop - start)
        return offsets_of(counts), rows[np.argsort(owners[rows], kind="stable")]

    def read(self, name: str, start: int, stop: int) -> Any:
        table, branch = self._find(name)
        if name not in self:
            raise no_such_branch(name, self)
        if table in _OF_TRACKS:
            self._check_length(table, _TRACKS)
            offsets, rows = self._rows(start, stop)
            low, high = (int(rows.min()), int(rows.max()) + 1) if len(rows) else (0, 0)
            values = self._table(table).read(branch, low, high)[rows - low]
            return ak.Array(ak.contents.ListOffsetArray(ak.index.Index64(offsets), values.layout))
        if table in _POINTED_TO:
            holder, pointer = _POINTED_TO[table]
            self._check_length(holder, _COLLISIONS)
            rows = self._pointers(holder, pointer, table)[start:stop]
            values = self._table(table).read(branch, 0, int(rows.max(initial=-1)) + 1)
            picked = ak.contents.IndexedOptionArray.simplified(
                ak.index.Index64(rows), values.layout
            )
            is_real = "float" in str(values.type)
            return ak.fill_none(picked, np.nan, axis=0) if is_real else ak.Array(picked)
        return self._own.read(name, start, stop)

    def release(self) -> None:
        self._rows.cache_clear()
        self._own.release()
        for table in self._joined:
            self._table(table).release()
