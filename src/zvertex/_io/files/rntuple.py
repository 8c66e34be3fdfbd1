"""The fields of an RNTuple."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import awkward as ak
import numpy as np

from zvertex._base.errors import DataError, ZvertexError
from zvertex._io.files.blocks import Blocks
from zvertex._io.files.decompress import inflate
from zvertex._io.files.pages import PlainField, place_of, plain_field, read_field, verified
from zvertex._io.files.storage import Range, Storage
from zvertex._io.files.trees import StoredTree, unless_surprised

_SMALL_PAGE = 1 << 19  # numbers; ROOT writes at most half as many


class RNTuple(StoredTree):
    kind = "RNTuple"

    def __init__(self, tree: Any, storage: Storage, identity: str) -> None:
        def check(what: str, place: Range, size: int) -> None:
            verified(inflate(memoryview(storage.read(*place)), size).data, f"an RNTuple's {what}")

        # Before uproot parses them. It does not check the page lists at all.
        for part in ("Header", "Footer"):
            at, length, size = (tree.member(f"f{n}{part}") for n in ("Seek", "NBytes", "Len"))
            check(part.lower(), (at, at + length), size)
        for link in (group.page_list_link for group in tree.footer.cluster_group_records):
            check("page list", place_of(link.locator), link.env_uncomp_size)
        super().__init__(tree, storage, identity)

    def _walk(self, parent: Any) -> Iterator[tuple[str, str, Any]]:
        # Descending through `fields` would take quadratic time.
        return ((field.path, field.path, field) for field in parent.all_fields if field.path)

    @functools.cached_property
    def _plain(self) -> Callable[[int], PlainField | None]:
        return functools.cache(functools.partial(plain_field, self._tree))

    def _read(self, branch: Any, start: int, stop: int) -> Any:
        if plain := self._plain(branch.field_id):
            found = unless_surprised(read_field, self._tree, plain, self._storage, start, stop)
            if found is not None:
                return found
        columns = self._columns(branch.field_id, with_parents=True)
        pages = list(self._pages(columns, start, stop))
        self._tree.file.source.checksummed = {
            place_of(page.locator) for page, _ in pages if page.has_checksum
        }
        try:
            if start < stop and (late := [c for c in columns if c.first_element_index]):
                return self._read_late(branch, late, start, stop)
            return self._read_by_uproot(branch, start, stop)
        except ZvertexError:
            raise
        except Exception:
            unless_surprised(self._check_pages, pages)
            raise

    def _clusters(self, start: int, stop: int) -> Iterator[tuple[int, int, Any]]:
        """The first entry, the end and the page lists of each that overlaps the range."""
        tree = self._tree
        for cluster, links in zip(tree.cluster_summaries, tree.page_link_list, strict=True):
            first, end = cluster.num_first_entry, cluster.num_first_entry + cluster.num_entries
            if first < stop and start < end:
                yield first, end, links

    def _pages(self, columns: list[Any], start: int, stop: int) -> Iterator[tuple[Any, Any]]:
        for *_, links in self._clusters(start, stop):
            yield from ((p, c) for c in columns if c.idx < len(links) for p in links[c.idx].pages)

    def _check_pages(self, pages: list[tuple[Any, Any]]) -> None:
        for page, column in pages:
            stored = self._storage.read(*place_of(page.locator))
            inflate(memoryview(stored), math.ceil(page.num_elements * column.nbits / 8))

    def _read_late(self, branch: Any, late: list[Any], start: int, stop: int) -> Any:
        """A field that was added in mid-file, whose earlier entries are zero or empty.

        uproot pads a column up to the first element that it declares, but hadd stores those zeros
        and keeps the declaration. So it is told what each cluster really lacks.
        """
        declared, parts = [column.first_element_index for column in late], []
        try:
            for first, end, links in self._clusters(start, stop):
                for column in late:
                    column.first_element_index = first + self._lacking(column, end - first, links)
                parts.append(self._read_by_uproot(branch, max(start, first), min(stop, end)))
        finally:
            for column, index in zip(late, declared, strict=True):
                column.first_element_index = index
        return ak.concatenate(parts)

    def _lacking(self, column: Any, n_entries: int, links: Any) -> int:
        records = self._tree.field_records
        wanted = n_entries * math.prod(
            records[i].repetition or 1 for i in self._lineage(column.field_id)
        )
        # A field may be stored in several ways, of which a cluster uses one.
        firsts = {
            c.repr_idx: c.idx
            for c in reversed(self._tree.column_records)
            if c.field_id == column.field_id
        }
        stored = sum(
            p.num_elements for i in firsts.values() if i < len(links) for p in links[i].pages
        )
        if stored > wanted:
            name = records[column.field_id].field_name
            raise DataError(f"{name!r} has more values than entries. Produce the file again.")
        return int(wanted - stored)

    def _lineage(self, field_id: int) -> list[int]:
        """The field, and those that it lies within."""
        ids = [field_id]
        while (parent := self._tree.field_records[ids[-1]].parent_field_id) != ids[-1]:
            ids.append(parent)
        return ids

    def _read_by_uproot(self, branch: Any, start: int, stop: int) -> Any:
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

    def _columns(self, field_id: int, *, with_parents: bool = False) -> list[Any]:
        """Those of a field and of all the fields within it."""
        records = self._tree.field_records
        inside = {field_id}
        for other in range(field_id + 1, len(records)):  # a field comes after its parent
            if records[other].parent_field_id in inside:
                inside.add(other)
        inside.update(self._lineage(field_id) if with_parents else ())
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
