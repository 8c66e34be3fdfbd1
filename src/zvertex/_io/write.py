"""Stream columns into a TTree, an RNTuple or a Parquet file."""

import contextlib
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

from zvertex._arrays.lists import Lists, joined
from zvertex._base import checks
from zvertex._base.errors import UsageError, import_extra
from zvertex._base.libraries import require_rntuples
from zvertex._base.outputs import PathLike, atomic_output
from zvertex._types import Array

FORMATS = ("ttree", "rntuple", "parquet")
METADATA_KEY = "zvertex"
_LOAD_PER_ROW, _LOAD_PER_BLOCK = 10, 300_000  # the last block is written while the workers idle
_ITEMS_PER_LOAD = 4
_RECORD = ":"  # before a counter's name, it gives a name that no column has

Block = Mapping[str, Any]


def format_for(path: PathLike, wanted: str | None) -> str:
    if wanted is None and re.search(r"\.(csv|tsv|txt|json|h5|hdf5|np[yz])$", os.fspath(path)):
        raise UsageError(f"{path}: vertices are written as ROOT or Parquet. End the name that way.")
    by_name = "parquet" if os.fspath(path).lower().endswith((".parquet", ".pq")) else "ttree"
    chosen = checks.choice("format", wanted or by_name, FORMATS)
    if chosen == "parquet":
        import_extra("pyarrow.parquet", "parquet", "Parquet output")
    if chosen == "rntuple":
        require_rntuples("RNTuple output")
    return chosen


def column_name(text: str) -> str:
    """A name that ROOT and Parquet both accept."""
    return re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_") or "column"


def in_even_blocks(parts: Iterable[Block]) -> Iterator[Block]:
    """Regroup columns, so that the file's structure does not depend on the chunk size."""
    held: list[Block] = []
    loads = np.empty(0, np.int64)  # cumulative, by row
    for part in parts:
        held.append(part)
        loads = np.append(loads, np.cumsum(_loads(part)) + (loads[-1] if len(loads) else 0))
        while (size := max(int(loads.searchsorted(_LOAD_PER_BLOCK, "right")), 1)) < len(loads):
            whole = _joined(held)
            yield {name: column[:size] for name, column in whole.items()}
            held = [{name: column[size:] for name, column in whole.items()}]
            loads = loads[size:] - loads[size - 1]
    yield _joined(held)


def _loads(block: Block) -> Array:
    """For each row, what it takes to write. A list's numbers count less: its baskets cost more."""
    lists = [column.counts for column in block.values() if isinstance(column, Lists)]
    n_rows = len(next(iter(block.values())))
    return np.asarray(_LOAD_PER_ROW + sum(lists, np.zeros(n_rows, np.int64)) // _ITEMS_PER_LOAD)


def _joined(parts: list[Block]) -> Block:
    if len(parts) == 1:
        return parts[0]
    return {name: joined([part[name] for part in parts]) for name in parts[0]}


def write_table(
    path: PathLike,
    name: str,
    blocks: Iterable[Block],
    metadata: Callable[[], Mapping[str, Any]],
    *,
    file_format: str,
    force: bool,
    counter: Callable[[str], str] = "n{}".format,
) -> None:
    """There must be a first block, if only an empty one. `metadata` is asked for after the last.

    `counter` names the branch of a TTree that holds the lengths of a column of lists.
    """
    format_for(path, file_format)  # refuses one whose library is missing or too old
    with atomic_output(path, force=force) as partial:
        if file_format == "parquet":
            _write_parquet(partial, blocks, metadata)
            return
        with new_root_file(partial) as file:
            tree = None
            for block in blocks:
                columns = _by_counter(block, counter) if file_format == "ttree" else _plain(block)
                if tree is None:
                    types = {key: ak.type(column).content for key, column in columns.items()}
                    if file_format == "ttree":
                        tree = file.mktree(
                            name,
                            types,
                            counter_name=lambda k: k[1:] if k[0] == _RECORD else counter(k),
                            field_name=lambda _, inner: inner,
                        )
                    else:
                        tree = file.mkrntuple(name, types)
                if len(next(iter(columns.values()))):
                    tree.extend(columns)
            file[METADATA_KEY] = json.dumps(metadata(), allow_nan=False)


def _plain(block: Block) -> dict[str, Any]:
    return {k: v.to_awkward() if isinstance(v, Lists) else v for k, v in block.items()}


def _by_counter(block: Block, counter: Callable[[str], str]) -> dict[str, Any]:
    """Lists that share a counter as one list of records, the only way for uproot up to 5.7.1."""
    groups: dict[str, dict[str, Any]] = {}
    for name, column in _plain(block).items():
        groups.setdefault(_RECORD + counter(name) if column.ndim > 1 else name, {})[name] = column
    return {k: _zipped(group) if k[0] == _RECORD else group[k] for k, group in groups.items()}


def _zipped(lists: Mapping[str, Any]) -> Any:
    """They have the same lengths, which `ak.zip` would take long to confirm."""
    records = ak.zip({name: ak.flatten(column) for name, column in lists.items()})
    return ak.unflatten(records, ak.num(next(iter(lists.values()))))


@contextlib.contextmanager
def new_root_file(path: Path) -> Iterator[Any]:
    compression = uproot.ZLIB(1)
    with contextlib.suppress(ImportError):
        import deflate  # noqa: F401

        compression.library = "deflate"  # the same format in less than half the time
    # As a stream, because uproot would parse the name.
    with path.open("w+b") as stream, uproot.recreate(stream, compression=compression) as file:
        yield file


def _arrow(column: Any) -> Any:
    import pyarrow

    if not isinstance(column, Lists):
        return column
    return pyarrow.ListArray.from_arrays(column.offsets.astype(np.int32), column.values)


def _write_parquet(
    path: Path, blocks: Iterable[Block], metadata: Callable[[], Mapping[str, Any]]
) -> None:
    import pyarrow
    import pyarrow.parquet

    with path.open("wb") as stream, contextlib.ExitStack() as stack:
        writer = None
        for block in blocks:
            table = pyarrow.table({name: _arrow(column) for name, column in block.items()})
            if writer is None:
                # A stored Arrow schema would hide the metadata that is added at the end.
                writer = pyarrow.parquet.ParquetWriter(stream, table.schema, store_schema=False)
                stack.enter_context(writer)
            writer.write_table(table)
        if writer is not None:
            writer.add_key_value_metadata({METADATA_KEY: json.dumps(metadata(), allow_nan=False)})
