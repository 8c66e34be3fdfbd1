"""How a comparison was asked for, so that its report can say how to run the winner."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import awkward as ak

from zvertex._arrays.quantities import Per, names_per
from zvertex._batch.batch import Batch
from zvertex._layouts.request import INPUT_OPTIONS


@dataclass(frozen=True)
class Given:
    options: Mapping[str, Sequence[str]]  # those about the input that `find` needs too
    trees: Sequence[str | None]  # what was asked of each file; a fileset names one for each
    fields: Sequence[str]  # of an array of events
    config_file: str | None

    @staticmethod
    def of(source: Any, batch: Batch, config: object, options: Mapping[str, Any]) -> "Given":
        only_for_scores = names_per(Per.SCORE, Per.VERTEX)
        return Given(
            {
                name: [str(v) for v in (value if isinstance(value, list | tuple) else [value])]
                for name in INPUT_OPTIONS
                if (value := options.get(name)) is not None and name not in only_for_scores
            },
            [file.request.get("tree") for file in batch.inputs],
            source.fields if isinstance(source, ak.Array) else (),
            os.fspath(config) if isinstance(config, str | os.PathLike) else None,
        )
