"""The rows that `find_files` writes: their columns, names and types."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zvertex._arrays.events import Events
from zvertex._arrays.lists import Lists
from zvertex._arrays.tracks import Tracks
from zvertex._base.errors import DataError, UsageError
from zvertex._finders.finder import Finder
from zvertex._finders.method import EXTRAS, OPTIONAL_COLUMNS
from zvertex._io.write import Block, column_name
from zvertex._kernels.beam import FITTED, GIVEN
from zvertex._run.chunks import PROBLEMS, Result, packed
from zvertex._run.inputs import SurveyedFile
from zvertex._sanity.events import found_at_a_sentinel

TREE = "vertices"
N_SELECTED = "_n_selected"
_KEPT = "kept "


@dataclass(frozen=True)
class FindJob:
    finder: Finder
    extras: tuple[str, ...]

    def __call__(self, events: Events) -> Result:
        finder, tracks = self.finder, events.tracks
        found = finder(tracks, 1, self.extras)
        for name in self.extras:
            if events.survivors is not None and (if_cut := EXTRAS[name].if_cut) is not None:
                values = np.full(len(events.survivors.values), if_cut, found[name].values.dtype)
                values[events.survivors.values] = found[name].values
                found[name] = Lists(events.survivors.offsets, values)
        sources = found["beam_source"]
        problems = finder.problems(tracks, events.origin, sources) if len(events) else []
        if events.said is not None:
            problems += finder.scatter_problems(
                tracks, events.origin, [*events.said, *dict(problems)]
            )
        if events.origin.has_fitted_beam:
            sources[sources == GIVEN] = FITTED
        n_selected = len(events) if events.selected is None else events.selected.sum()
        return {
            **found,
            "file_index": np.full(len(events), events.file_index, np.int32),
            "entry": events.entries.astype(np.int64),
            **{_KEPT + text: values for text, values in events.kept.items()},
            PROBLEMS: packed([found_at_a_sentinel(found["z"], tracks, events.origin), *problems]),
            N_SELECTED: np.array(n_selected),
        }

    def of_no_events(self) -> Result:
        none = np.empty(0, np.float32)
        return self(Events(Tracks(np.zeros(1, np.int64), none, none), 0, np.empty(0, np.int64)))


def counter_name(prefix: str, column: str) -> str:
    """The branch of a TTree that holds a list's length. Lists of one kind share it."""
    for name, extra in EXTRAS.items():
        if extra.stem and column.startswith(f"{prefix}{extra.stem}_"):
            return f"{prefix}n_{name}"
    return f"{prefix}n_input_tracks"


class RowNames:
    """Kept branches go without the prefix, so that an index on them matches the input's."""

    def __init__(self, job: FindJob, keep: Sequence[str], prefix: str) -> None:
        if not isinstance(prefix, str) or not re.fullmatch(r"([A-Za-z_][A-Za-z0-9_]*)?", prefix):
            raise UsageError(
                f"--prefix {prefix!r} would not give plain column names. Use letters, digits and "
                "underscores, as in pv_."
            )
        if prefix and not prefix.endswith("_"):
            text = "the columns are named like %sz; for %s_z, as define gives, write --prefix %s_"
            logging.getLogger("zvertex").info(text, prefix, prefix, prefix)
        self._prefix = prefix
        taken = {prefix + name for name in (*job.finder.columns, "file_index", "entry")}
        if keep and job.extras:
            lists = [
                k for k, v in self.block(job.of_no_events(), {}, "").items() if isinstance(v, Lists)
            ]
            taken |= {*lists, *map(self.counter, lists)}
        taken -= {prefix + name for name in OPTIONAL_COLUMNS}
        for text in keep:
            if (name := column_name(text)) in taken:
                raise UsageError(
                    f"--keep {text!r} would be a second column named {name}. Give the others a "
                    f"--prefix or, to keep it under another name, write --keep 'first({text})'."
                )
            taken.add(name)

    def _own(self, name: str) -> str:
        extra, dot, field = name.partition(".")
        return self._prefix + (f"{EXTRAS[extra].stem}_{field}" if dot else name)

    def counter(self, column: str) -> str:
        return counter_name(self._prefix, column)

    def block(self, result: Result, types: dict[str, np.dtype[Any]], source: str) -> Block:
        own = {k: v for k, v in result.items() if not k.startswith((_KEPT, "_"))}
        block = {self._own(name): column for name, column in own.items()}
        for text, dtype in types.items():
            values = result.get(_KEPT + text, np.empty(0, dtype))
            with np.errstate(invalid="ignore"):
                converted = values.astype(dtype)
                restored = converted.astype(values.dtype)
            wrapped = (values < 0) != (converted < 0)
            if wrapped.any() or not np.array_equal(restored, values, equal_nan=True):
                raise DataError(
                    f"{source}: --keep {text!r} has values that do not fit {dtype}. To keep it as "
                    f"a real number, write '1.0 * {text}'."
                )
            block[column_name(text)] = converted
        return block


def kept_types(inputs: list[SurveyedFile]) -> dict[str, np.dtype[Any]]:
    """One type for each kept column, though the files' own may differ."""
    surveys = [source.survey.kept_types for source in inputs if source.survey]
    types = {}
    for text in surveys[0]:
        found = {np.dtype(survey[text]) for survey in surveys}
        common = np.result_type(*found)
        # numpy would join signed and unsigned 64-bit event numbers as float64, and round them.
        lossy = common.kind == "f" and all(dtype.kind in "iu" for dtype in found)
        types[text] = np.dtype(np.uint64) if lossy else common
    return types
