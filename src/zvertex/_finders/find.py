"""Find vertices in arrays."""

from typing import Any

from zvertex._finders.config import ConfigLike
from zvertex._finders.finder import Finder
from zvertex._finders.in_arrays import find_in
from zvertex._finders.registry import DEFAULT_METHOD, all_methods


def find(
    z: Any,
    pt: Any,
    z_err: Any = None,
    *,
    eta: Any = None,
    phi: Any = None,
    d0: Any = None,
    d0_err: Any = None,
    cov_d0_z0: Any = None,
    charge: Any = None,
    hint_z: Any = None,
    hint_z_err: Any = None,
    beam_x: Any = 0.0,
    beam_y: Any = 0.0,
    beam_slope_x: Any = 0.0,
    beam_slope_y: Any = 0.0,
    origin_x: Any = None,
    origin_y: Any = None,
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

    Every method first moves the tracks to the beam, which takes `eta` and `phi`. At a given z the
    beam is at x = `beam_x` + `beam_slope_x` z, and y likewise. Where `d0` shows that it is not, it
    is fitted to the event's tracks. `used_beam_x`, `used_beam_y` and `beam_source` say what was
    used: 0 the given beam, 1 a fitted one, 2 none for lack of angles, 3 one that d0 contradicts.
    `origin_x` and `origin_y` are the point that d0 is measured from, and only shift x and y.

    The other track keywords and the hint are for multivertex; see `find_all`.

    `config` is a `Config`, the path of a settings file, or a mapping like
    `{"fsmw": {"fraction": 0.2}}`.
    """
    given = dict(locals())
    extras = [name for name in ("candidates", "association") if given[name]]
    return find_in(Finder.of(method, config), given, extras, threads)


def find_all(
    z: Any,
    pt: Any,
    z_err: Any = None,
    *,
    eta: Any = None,
    phi: Any = None,
    d0: Any = None,
    d0_err: Any = None,
    cov_d0_z0: Any = None,
    charge: Any = None,
    hint_z: Any = None,
    hint_z_err: Any = None,
    beam_x: Any = 0.0,
    beam_y: Any = 0.0,
    beam_slope_x: Any = 0.0,
    beam_slope_y: Any = 0.0,
    origin_x: Any = None,
    origin_y: Any = None,
    config: ConfigLike = None,
    threads: int = 1,
) -> Any:
    """Find and fit every vertex of each event, with the multivertex method.

    It uses whatever it gets: z and pT alone; with `eta` and `phi`; with `d0` and `d0_err` too, for
    a fit in three dimensions. Parameters are at the closest approach to the line x = y = 0, where a
    track from (X, Y) has d0 = Y cos(phi) - X sin(phi). `beam_x` and `beam_y` are the beam's place
    in that frame. `hint_z` and `hint_z_err` are an outside estimate of the signal's z, such as
    photon pointing; NaN means none. Those four are one number, or one for each event.

    Each record has the signal's columns as `find` gives them, with `x`, `y` and `n_vertices`.
    `vertices` lists every vertex, the signal first, with `x`, `y`, `z`, `z_err`, `n_tracks`,
    `sum_pt2`, `probability` (that it is a real collision) and `signal_probability`. `track_vertex`
    is an index into it for each input track, or -1.
    """
    given = dict(locals())
    method = next(method for method in all_methods() if "vertices" in method.extras)
    return find_in(Finder.of(method.name, config), given, ("vertices", "track_vertex"), threads)
