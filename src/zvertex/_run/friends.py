"""Outputs as friends of the inputs: their names in a folder, and whether they are in line."""

import hashlib
import logging
import os
import re
from collections import Counter
from pathlib import Path

import numpy as np

from zvertex._base.errors import warn
from zvertex._base.outputs import PathLike, short_enough
from zvertex._base.urls import is_url, told_apart
from zvertex._io.files.storage import stamp_of
from zvertex._run.inputs import SurveyedFile
from zvertex._run.options import EventRange
from zvertex._run.work_folder import WorkFolder

# URLs that differ only in their query end in "#" and a digest of it.
_ENDING = re.compile(r"(?:\.(?:root|parquet|pq))?(?:(#)(?=[0-9a-f]{12}$)|$)")
_log = logging.getLogger("zvertex")


def paths_in(folder: PathLike, inputs: list[str], ending: str) -> list[Path]:
    """Each input's base name, after as many of its folders as tell it from the others."""
    labels = zip(inputs, told_apart(inputs), strict=True)
    places = [label if is_url(name) else os.path.abspath(name) for name, label in labels]
    parts = [re.split(r"[/\\]+", _ENDING.sub(lambda m: "_" * bool(m[1]), p)) for p in places]
    depths = [1] * len(parts)
    while True:
        stems = ["_".join(p[-depth:]).lstrip("._") for p, depth in zip(parts, depths, strict=True)]
        # Whatever the case, since some file systems ignore it.
        owners = Counter(
            stem for stem, _ in {(s.lower(), p) for s, p in zip(stems, places, strict=True)}
        )
        clashing = [
            i for i, s in enumerate(stems) if owners[s.lower()] > 1 and depths[i] < len(parts[i])
        ]
        if not clashing:
            break
        for i in clashing:
            depths[i] += 1
    taken, paths = set(), []
    for index, stem in enumerate(stems):
        stem = short_enough(stem) or "vertices"
        while stem.lower() in taken:  # the same file twice
            stem += f"_{index}"
        taken.add(stem.lower())
        paths.append(Path(folder, stem + ending))
    return paths


def _key(path: Path) -> str:
    return hashlib.sha256(repr((os.path.realpath(path), stamp_of(str(path)))).encode()).hexdigest()


def mark_as_ours(store: WorkFolder, path: Path) -> None:
    store.put(_key(path), {"written": np.array(True)})


def is_ours(store: WorkFolder, path: Path) -> bool:
    """Whether an interrupted run has written it, so that resuming may write it again."""
    return path.exists() and store.get(_key(path)) is not None


def say_if_out_of_line(
    inputs: list[SurveyedFile], event_range: EventRange, where: str, is_folder: bool
) -> None:
    """A friend is matched with its tree by entry number alone."""
    remedy = "or match its rows by file_index and entry"
    skipped = [source for source in inputs if source.error]
    # Files stay unopened only once more than `stop` events are counted, so this count decides.
    n_events = sum(source.survey.n_events for source in inputs if source.survey)
    in_range = event_range.of_events(n_events)
    is_cut = event_range.start > 0 or (event_range.stop is not None and event_range.stop < n_events)
    if skipped:
        what = "has no file for" if is_folder else "has no rows for"
        warn(
            f"{where} {what} {len(skipped)} skipped input(s), so as a friend it is out of line "
            f"with a chain of them all. Leave those out of the chain, {remedy}."
        )
    if any(source.survey and source.survey.steps is not None for source in inputs):
        warn(
            f"{where} holds only the fileset's steps, so as a friend it is out of line with the "
            f"inputs' chain. Run on whole files, {remedy}."
        )
    if is_cut:
        warn(
            f"{where} holds only a part of the entries, so as a friend it is out of line with the "
            f"inputs' chain. Join it with the other parts (zvertex merge), {remedy}."
        )
    elif event_range.job and event_range.job[1] > 1 and not is_folder:
        _log.info(
            "%s holds the events %d:%d. It lines up with the inputs' chain, as a friend, only once "
            "the outputs of all %d jobs are joined (zvertex merge)",
            *(where, in_range.start, in_range.stop, event_range.job[1]),
        )
    if any(source.survey and source.survey.selection.event for source in inputs):
        _log.info(
            "%s has a row per event and the input a row per track, so it cannot be its friend; "
            "match them by a kept event number",
            where,
        )
