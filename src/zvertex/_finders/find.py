"""Find vertices in arrays."""

from typing import Any

from zvertex._finders.config import ConfigLike
from zvertex._finders.finder import Finder
from zvertex._finders.in_arrays import find_in
from zvertex._finders.registry import DEFAULT_METHOD


def find(
    z: Any,
    pt: Any,
    z_err: Any = None,
    *,
    method: str = DEFAULT_METHOD,
    config: ConfigLike = None,
    candidates: bool = False,
    association: bool = False,
    threads: int = 1,
) -> Any:
    """The signal vertex of each event, from its tracks' z (mm), pT (GeV) and z error (mm).

    Jagged or 2-D input gives an awkward array of records, and one event gives one record. Each has
    `z` (NaN if none), `status` (see `Status`) and `n_tracks`, the event's usable tracks.

    The adaptive method adds `z_err`, `n_vertex_tracks`, `sum_pt2` and `confidence`, the
    probability that `z` is within 1 mm of the signal vertex. On request it also adds `candidates`,
    best first, and `association`, a number from 0 to 1 for each input track, where above 0.5 means
    that the track belongs to the vertex.

    `config` is a `Config`, the path of a settings file, or a mapping like
    `{"fsmw": {"fraction": 0.2}}`.
    """
    given = locals()
    extras = [name for name in ("candidates", "association") if given[name]]
    return find_in(Finder.of(method, config), given, extras, threads)
