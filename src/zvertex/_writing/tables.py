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

from zvertex import _checks
from zvertex._disk.outputs import PathLike, atomic_output
from zvertex._errors import UsageError, import_extra
from zvertex._types import Array

FORMATS = ("ttree", "rntuple", "parquet")
METADATA_KEY = "zvertex"
_ROWS_PER_BLOCK = 100_000

Block = Mapping[str, Any]


def format_for(path: PathLike, wanted: str | None) -> str:
    if wanted is None and re.search(r"\.(csv|tsv|txt|json|h5|hdf5|np[yz])$", os.fspath(path)):
        raise UsageError(f"{path}: vertices are written as ROOT or Parquet. End the name that way.")
    by_name = "parquet" if os.fspath(path).lower().endswith((".parquet", ".pq")) else "ttree"
    chosen = _checks.choice("format", wanted or by_name, FORMATS)
    if chosen == "parquet":
        import_extra("pyarrow.parquet", "parquet", "Parquet output")
    return chosen


def column_name(text: str) -> str:
    """A name that ROOT and Parquet both accept."""
    return re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_") or "column"


def in_even_blocks(parts: Iterable[Mapping[str, Array]]) -> Iterator[Block]:
    """Regroup flat columns, so that the file's structure does not depend on the chunk size."""
    held: list[Mapping[str, Array]] = []
    n_held = 0
    for part in parts:
        held.append(part)
        n_held += len(next(iter(part.values())))
        while n_held > _ROWS_PER_BLOCK:
            joined = _joined(held)
            yield {name: column[:_ROWS_PER_BLOCK] for name, column in joined.items()}
            held = [{name: column[_ROWS_PER_BLOCK:] for name, column in joined.items()}]
            n_held -= _ROWS_PER_BLOCK
    yield _joined(held)


def _joined(parts: list[Mapping[str, Array]]) -> Mapping[str, Array]:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def write_table(
    path: PathLike,
    name: str,
    blocks: Iterable[Block],
    metadata: Callable[[], Mapping[str, Any]],
    *,
    file_format: str,
    force: bool,
) -> None:
    """There must be a first block, if only an empty one. `metadata` is asked for after the last."""
    with atomic_output(path, force=force) as partial:
        if file_format == "parquet":
            _write_parquet(partial, blocks, metadata)
            return
        with new_root_file(partial) as file:
            tree = None
            for block in blocks:
                if tree is None:
                    types = {key: ak.type(column).content for key, column in block.items()}
                    tree = (file.mktree if file_format == "ttree" else file.mkrntuple)(name, types)
                if len(next(iter(block.values()))):
                    tree.extend(dict(block))
            file[METADATA_KEY] = json.dumps(metadata(), allow_nan=False)


@contextlib.contextmanager
def new_root_file(path: Path) -> Iterator[Any]:
    # As a stream, because uproot would parse the name.
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        yield file


def _write_parquet(
    path: Path, blocks: Iterable[Block], metadata: Callable[[], Mapping[str, Any]]
) -> None:
    import pyarrow
    import pyarrow.parquet

    with path.open("wb") as stream, contextlib.ExitStack() as stack:
        writer = None
        for block in blocks:
            table = pyarrow.table(dict(block))
            if writer is None:
                # A stored Arrow schema would hide the metadata that is added at the end.
                writer = pyarrow.parquet.ParquetWriter(stream, table.schema, store_schema=False)
                stack.enter_context(writer)
            writer.write_table(table)
        if writer is not None:
            writer.add_key_value_metadata({METADATA_KEY: json.dumps(metadata(), allow_nan=False)})
