"""Find vertices in users' arrays: from their containers to tracks, and on to records."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays.events import ARRAYS, Origin
from zvertex._arrays.lazy import any_lazy, call_lazily
from zvertex._arrays.quantities import BEAM_LINE, ESSENTIAL
from zvertex._arrays.tracks import Tracks, tracks_of
from zvertex._base.errors import DataError
from zvertex._finders.beam_sanity import BEAM_TOPICS
from zvertex._finders.config import ConfigLike
from zvertex._finders.finder import Finder, unused_problems
from zvertex._finders.loops import find_in_loop, finder_of
from zvertex._finders.method import IMPACT_PARAMETERS, Columns
from zvertex._finders.records import records_of
from zvertex._finders.registry import DEFAULT_METHOD, all_methods
from zvertex._sanity.calls import calling_site, long_table
from zvertex._sanity.events import found_at_a_sentinel, too_few_found
from zvertex._sanity.problem import Problem
from zvertex._sanity.tracks import TrackSummary, track_problems
from zvertex.estimators._weighted import refuse_negative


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
    t: Any = None,
    t_err: Any = None,
    path_length: Any = None,
    exclude: Any = None,
    hint_z: Any = None,
    hint_z_err: Any = None,
    beam_x: Any = 0.0,
    beam_y: Any = 0.0,
    beam_slope_x: Any = 0.0,
    beam_slope_y: Any = 0.0,
    origin_x: Any = None,
    origin_y: Any = None,
    by: Any = None,
    method: str = DEFAULT_METHOD,
    config: ConfigLike = None,
    length_unit: str = "mm",
    momentum_unit: str = "GeV",
    time_unit: str = "ns",
    candidates: bool = False,
    association: bool = False,
    impact_parameters: bool = False,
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

    The other track keywords, the hint and `impact_parameters` are for multivertex; see `find_all`.

    `length_unit` ("mm", "cm", "m" or "um"), `momentum_unit` ("GeV", "MeV" or "TeV") and `time_unit`
    ("ns", "ps", "s" or "mm") are those of all the inputs. Results are always in mm, GeV and ns.

    `config` is a `Config`, the path of a settings file, or a mapping like
    `{"fsmw": {"fraction": 0.2}}`. If `calibrate` made it by run, give each event's run as `by`.
    """
    given = dict(locals())
    extras = [name for name in ("candidates", "association") if given[name]]
    extras += IMPACT_PARAMETERS if impact_parameters else ()
    return find_in(finder_of(method, config), given, extras, threads)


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
    t: Any = None,
    t_err: Any = None,
    path_length: Any = None,
    exclude: Any = None,
    hint_z: Any = None,
    hint_z_err: Any = None,
    beam_x: Any = 0.0,
    beam_y: Any = 0.0,
    beam_slope_x: Any = 0.0,
    beam_slope_y: Any = 0.0,
    origin_x: Any = None,
    origin_y: Any = None,
    by: Any = None,
    config: ConfigLike = None,
    length_unit: str = "mm",
    momentum_unit: str = "GeV",
    time_unit: str = "ns",
    impact_parameters: bool = False,
    threads: int = 1,
) -> Any:
    """Find and fit every vertex of each event, with the multivertex method.

    It uses whatever it gets: z and pT alone; with `eta` and `phi`; with `d0` and `d0_err` too, for
    a fit in three dimensions. Parameters are at the closest approach to the line x = y = 0, where a
    track from (X, Y) has d0 = Y cos(phi) - X sin(phi). `beam_x` and `beam_y` are the beam's place
    in that frame. `hint_z` and `hint_z_err` are an outside estimate of the signal's z, such as
    photon pointing; NaN means none. Those four are one number, or one for each event.
    The keywords for units are those of `find`.

    Each record has the signal's columns as `find` gives them, with `x`, `y` and `n_vertices`.
    `vertices` lists every vertex, the signal first, with `x`, `y`, `z`, `z_err`, `n_tracks`,
    `sum_pt2`, `probability` (that it is a real collision) and `signal_probability`. `track_vertex`
    is an index into it for each input track, or -1.

    The signal and every vertex also have `x_err` and `y_err` (mm), `cov_xy`, `cov_xz` and `cov_yz`
    (mm²), `chi2` and `ndf`. Tracks for which `exclude` is true count in finding and ranking, and
    have no weight in the fits. `impact_parameters` adds `track_d0`, `track_dz`, `track_d0_err` and
    `track_dz_err` (mm) for each input track, about the signal as fitted without that track, and
    with the vertex's error in them. The setting `beam_constraint` frees x and y.
    """
    given = dict(locals())
    method = next(method for method in all_methods() if "vertices" in method.extras)
    extras = ("vertices", "track_vertex", *(IMPACT_PARAMETERS if impact_parameters else ()))
    return find_in(finder_of(method.name, config), given, extras, threads)


def find_in(finder: Finder, given: Mapping[str, Any], extras: Collection[str], threads: int) -> Any:
    """`given` has the arguments by quantity, and may have others besides."""
    units = given.get("length_unit", "mm"), given.get("momentum_unit", "GeV")
    origin = Origin.of_arrays(*units, given.get("time_unit", "ns"))
    is_serial = type(threads) is int and threads == 1
    if is_serial and (record := find_in_loop(finder, given, extras, origin)) is not None:
        return record
    finder.check_extras(extras)
    if problems := unused_problems(finder, [k for k, value in given.items() if value is not None]):
        calling_site().say(problems)
    arrays = {name: given.get(name) for name in (*ESSENTIAL, *finder.reads)}
    for name in BEAM_LINE:  # the default, which need not be spread over the events
        if type(arrays[name]) is float and arrays[name] == 0:
            arrays[name] = None
    return _find(finder, extras, threads, origin, **arrays)


def _find(
    finder: Finder, extras: Collection[str], threads: int, origin: Origin, **arrays: Any
) -> Any:
    if any_lazy(arrays.values()):
        return call_lazily(partial(_find, finder, extras, threads, origin), arrays)
    try:
        tracks, is_single = tracks_of(**arrays)
    except DataError as error:  # what only the beam needs does not stop the method
        tracks, is_single = tracks_of(**{k: arrays[k] for k in (*ESSENTIAL, *finder.entry.reads)})
        calling_site().say(
            [Problem("unused beam", f"The beam is taken to be on the axis: {error}")]
        )
    refuse_negative("pT", tracks.offsets, tracks.pt)
    tracks = tracks if origin is ARRAYS else origin.converted(tracks)
    columns = finder(tracks, threads, extras)
    site = calling_site()
    if is_single and (problem := long_table(arrays["z"], tracks)):
        site.say([problem])
    if len(tracks) and (examined := site.worth_a_look(tracks)):
        with np.errstate(all="ignore"):  # sentinels may be as large as a float can be
            site.say(_problems(finder, examined, origin, columns if examined is tracks else None))
            # This check costs more than a small call, and its answer does not change.
            if site.n_calls == 1 or examined is not tracks:
                site.say(finder.scatter_problems(examined, origin, site.said))
    elif not site.said & BEAM_TOPICS and columns["beam_source"].any():
        site.say(finder.problems(tracks, origin, columns["beam_source"]))
    vertices = ak.Array(records_of(columns))
    return vertices[0] if is_single else vertices


def _problems(finder: Finder, tracks: Tracks, origin: Origin, found: Columns | None) -> list[Any]:
    sources = None if found is None else found["beam_source"]
    problems = [
        *track_problems(TrackSummary(tracks), origin),
        *finder.problems(tracks, origin, sources),
    ]
    if found is None:
        return problems
    n_found = len(tracks) - int(np.count_nonzero(found["status"]))
    return [
        *problems,
        found_at_a_sentinel(found["z"], tracks, origin),
        too_few_found(n_found, len(tracks), origin),
    ]
