"""The fields of an RNTuple."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from zvertex._files.blocks import Blocks
from zvertex._files.pages import PlainField, plain_field, read_field
from zvertex._files.trees import Tree

_SMALL_PAGE = 1 << 19  # numbers; ROOT writes at most half as many


class RNTuple(Tree):
    kind = "RNTuple"

    def _walk(self, parent: Any) -> Iterator[tuple[str, str, Any]]:
        # Descending through `fields` would take quadratic time.
        return ((field.path, field.path, field) for field in parent.all_fields if field.path)

    @functools.cached_property
    def _plain(self) -> Callable[[int], PlainField | None]:
        return functools.cache(functools.partial(plain_field, self._tree))

    def _read(self, branch: Any, start: int, stop: int) -> Any:
        if plain := self._plain(branch.field_id):
            return read_field(self._tree, plain, self._storage, start, stop)
        if "." not in branch.name:
            return branch.array(entry_start=start, entry_stop=stop, array_cache=None)
        # uproot takes a dot in a field's own name for a path to a subfield.
        record = branch.parent.arrays(
            filter_field=lambda field: field.field_id == branch.field_id,
            entry_start=start,
            entry_stop=stop,
            array_cache=None,
        )
        return record[branch.name]

    def _columns(self, field_id: int) -> list[Any]:
        """Those of a field and of all the fields within it."""
        records = self._tree.field_records
        inside = {field_id}
        for other in range(field_id + 1, len(records)):  # a field comes after its parent
            if records[other].parent_field_id in inside:
                inside.add(other)
        aliases = self._tree.alias_column_records
        borrowed = {alias.physical_id for alias in aliases if alias.field_id in inside}
        return [c for c in self._tree.column_records if c.field_id in inside or c.idx in borrowed]

    def _blocks(self, branch: Any) -> Blocks:
        starts = [cluster.num_first_entry for cluster in self._tree.cluster_summaries]
        columns = self._columns(branch.field_id)
        pages = [
            [
                (p.num_elements, c.nbits)
                for c in columns
                if c.idx < len(links)
                for p in links[c.idx].pages
            ]
            for links in self._tree.page_link_list
        ]
        sizes = [sum(n * bits / 8 for n, bits in of_cluster) for of_cluster in pages]
        are_small = all(n <= _SMALL_PAGE for of_cluster in pages for n, _ in of_cluster)
        return Blocks(
            np.array([*starts, self.n_entries], np.int64),
            np.array(sizes, np.float64),
            are_small and self._plain(branch.field_id) is not None,
        )
