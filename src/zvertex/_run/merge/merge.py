"""Copy the rows of outputs of any format into one."""

import functools
import json
from collections.abc import Iterator
from itertools import pairwise

import awkward as ak
import numpy as np

from zvertex._arrays.lists import Column, Lists
from zvertex._arrays.samples import offsets_of
from zvertex._base.errors import DataError
from zvertex._base.outputs import PathLike, check_output
from zvertex._finders.finder import Finder
from zvertex._io.files.blame import blaming, confirm_unchanged
from zvertex._io.files.opening import Location, forget_file, locations_of, open_file
from zvertex._io.files.sources import Sources
from zvertex._io.files.storage import changed
from zvertex._io.files.trees import Tree
from zvertex._io.track_shape import flat_numbers
from zvertex._io.write import METADATA_KEY, Block, format_for, in_even_blocks, write_table
from zvertex._run.merge.plan import Step, plan
from zvertex._run.record import FORMAT_VERSION, Record
from zvertex._run.vertex_rows import TREE, counter_name

_INDEX = "file_index"


def _record_of(text: str | None) -> Record:
    try:
        record: Record = json.loads(text or "")
        version, sources = record["format_version"], record["inputs"]
        is_ours = isinstance(version, int) and isinstance(record["method"], str) and sources
        is_ours = is_ours and all({"path", "n_events", "skipped"} <= s.keys() for s in sources)
    except (ValueError, LookupError, TypeError, AttributeError):
        is_ours = False
    if not is_ours:
        raise DataError("this is not an output of zvertex find. Name only those.")
    if version > FORMAT_VERSION:
        raise DataError(f"it has format {version}, from a later release. Upgrade zvertex.")
    return record


def _column(tree: Tree, name: str, start: int, stop: int) -> Column:
    values = tree.read(name, start, stop)
    if values.ndim == 1:
        return flat_numbers(values)
    return Lists(offsets_of(ak.to_numpy(ak.num(values))), flat_numbers(ak.flatten(values)))


class _Output:
    def __init__(self, location: Location) -> None:
        self.location = location

    def look_over(self) -> Record:
        with blaming(self.location.name):
            forget_file()
            file = open_file(self.location)
            record, tree = _record_of(file.text(METADATA_KEY)), file.tree(TREE)
            if tree.n_entries != (n_events := sum(each["n_events"] for each in record["inputs"])):
                raise DataError(
                    f"it has {tree.n_entries:,} rows, but its record tells of {n_events:,}, as "
                    "after hadd. Name the jobs' own outputs."
                )
            self._identity, self.kind = file.identity, tree.kind.lower()
            empty = {
                name: _column(tree, name, 0, 0) for name in tree.short_names() if tree.owns(name)
            }
            # Kept branches, which have no prefix, come last.
            index = next((name for name in empty if name.endswith(_INDEX)), None)
            if index is None:
                raise DataError(f"its column {_INDEX} is gone. Name the jobs' own outputs.")
        self.prefix = index.removesuffix(_INDEX)
        if self.kind == "ttree":
            lists = [name for name, column in empty.items() if isinstance(column, Lists)]
            counters = {counter_name(self.prefix, name) for name in lists}
            counters -= {self.prefix + name for name in Finder.of(record["method"], None).columns}
            empty = {name: column for name, column in empty.items() if name not in counters}
        self.no_rows = empty
        return record

    @property
    def types(self) -> set[str]:
        return {
            f"{name} ({c.values.dtype} list)" if isinstance(c, Lists) else f"{name} ({c.dtype})"
            for name, c in self.no_rows.items()
        }

    def blocks(self, step: Step) -> Iterator[Block]:
        index = self.prefix + _INDEX
        with blaming(self.location.name):
            file = open_file(self.location)
            if file.identity != self._identity:
                raise changed()
            tree = file.tree(TREE)
            cuts = tree.cuts(list(self.no_rows)) if tree.n_entries else []
        for ends in pairwise(cuts):
            with blaming(self.location.name):
                block = {name: _column(tree, name, *ends) for name in self.no_rows}
                confirm_unchanged()
            old, places = np.unique(np.asarray(block[index]), return_inverse=True)
            new = np.array([step.indices.get(i, -1) for i in old.tolist()], np.int32)[places]
            block[index] = new
            yield block if new.min() >= 0 else {k: column[new >= 0] for k, column in block.items()}


def merge(sources: Sources, output: PathLike, *, format: str | None, force: bool) -> str:
    """Without a `format`, a ROOT file gets the kind of tree that the first output has."""
    file_format = format_for(output, format)
    check_output(output, force=force, inputs=sources.all_paths())
    outputs = [_Output(location) for location in locations_of(sources)]
    steps, record = plan((each.location.name, each.look_over()) for each in outputs)
    first = outputs[0]
    for other in outputs[1:]:
        if odd := first.types ^ other.types:
            raise DataError(
                f"{first.location.name} and {other.location.name} differ in the columns "
                f"{', '.join(sorted(odd)[:6])}. Run one of them again like the other."
            )
    if format is None and (file_format, first.kind) == ("ttree", "rntuple"):
        file_format = first.kind

    def blocks() -> Iterator[Block]:
        yield first.no_rows
        for step in steps:
            yield from outputs[step.place].blocks(step)

    write_table(
        output,
        TREE,
        in_even_blocks(blocks()),
        lambda: record,
        file_format=file_format,
        force=force,
        counter=functools.partial(counter_name, first.prefix),
    )
    n_events = sum(source["n_events"] for source in record["inputs"])
    return f"{output}: {n_events:,} events from {len(outputs):,} output(s)"
