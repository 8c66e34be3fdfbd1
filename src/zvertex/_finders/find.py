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
    """Find the signal vertex of each event.

    Parameters
    ----------
    z, pt : array_like
        Each track's z at its closest approach to the z axis, and its transverse momentum. A
        jagged or two-dimensional array holds many events, and a flat one holds one event.
    z_err : array_like, optional
        The error of each z. A track without one gets it from a resolution model.
    eta, phi : array_like, optional
        Each track's pseudorapidity, and its azimuth in radians. Every method needs them if the
        beam is off the z axis.
    d0, d0_err : array_like, optional
        The transverse impact parameter and its error. A track from the point (X, Y) has
        d0 = Y cos(phi) - X sin(phi). Where d0 shows that the beam is not where it was said to be,
        the beam is fitted to the event's tracks.
    cov_d0_z0, charge : array_like, optional
        The covariance of d0 and z, and the charge. Only multivertex uses these and the next three
        groups.
    t, t_err, path_length : array_like, optional
        The time at the closest approach if the track is a pion, or NaN for none; its error; and
        the track's length up to the timing layer.
    exclude : array_like, optional
        True for the tracks that count in finding vertices, but are left out of their fits.
    hint_z, hint_z_err : float or array_like, optional
        An outside estimate of the signal's z and its error, as from photon pointing. NaN is none.
    beam_x, beam_y, beam_slope_x, beam_slope_y : float or array_like
        The beam is at x = beam_x + beam_slope_x z, and likewise in y. Slopes are in radians. Like
        the hint, each is one number or has one for each event.
    origin_x, origin_y : float or array_like, optional
        The point that d0 is measured from, if it is not the detector's origin. It is added to x
        and y in the results.
    by : float or array_like, optional
        Each event's run or block, if `config` is a calibration with a beam for each.
    method : str
        "adaptive", "multivertex", "fsmw", "histmw", "epdfmw", "fasthisto", or one that ignores pT,
        such as "hsm". ``zvertex find --help`` lists them all.
    config : Config, path or mapping, optional
        Settings, as from `tune` or `calibrate`, or like ``{"fsmw": {"fraction": 0.2}}``.
    length_unit : {"mm", "cm", "m", "um"}
        The unit of every length among the inputs.
    momentum_unit : {"GeV", "MeV", "TeV"}
        The unit of `pt`.
    time_unit : {"ns", "ps", "s", "mm"}
        The unit of `t` and `t_err`. Results are always in mm, GeV and ns.
    candidates : bool
        Add the list `candidates`, with the best first. Only the adaptive method has it.
    association : bool
        Add the list `association`, from 0 to 1 for each track. A track above 0.5 is the signal's.
    impact_parameters : bool
        Add each track's distance from the signal, as `find_all` describes it.
    threads : int
        The number of threads that share the events.

    Returns
    -------
    awkward.Array or awkward.Record
        A record for each event. It has `z` in mm, which is NaN if there is no vertex, `status`
        (see `Status`), and `n_tracks`, the number of usable tracks. `used_beam_x` and
        `used_beam_y` are the beam's place in mm. `beam_source` is 0 if that was given, 1 if it was
        fitted, 2 if it was unusable for lack of angles, and 3 if d0 and z disagreed about it.

        The methods adaptive and multivertex add `z_err` in mm, `n_vertex_tracks`, `sum_pt2` in
        GeV², and `confidence`, the probability that `z` is within 1 mm of the true signal.

    See Also
    --------
    find_all : Every vertex of each event.
    compile_finder : The fastest way for one event at a time.

    Examples
    --------
    >>> import zvertex
    >>> z = [-31.0, -31.1, 4.98, 5.00, 5.02, 47.5]
    >>> pt = [1.0, 1.2, 25.0, 12.0, 3.0, 0.9]
    >>> vertex = zvertex.find(z, pt, z_err=[0.03] * 6)
    >>> print(f"{vertex.z:.2f} mm, from {vertex.n_vertex_tracks} tracks")
    5.00 mm, from 3 tracks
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

    It needs only z and pT, and uses whatever else it is given.

    Parameters
    ----------
    z, pt, z_err, eta, phi, d0, d0_err, cov_d0_z0, charge, t, t_err, path_length, exclude
        The tracks, as `find` takes them, by default in mm, GeV and ns.
    hint_z, hint_z_err, beam_x, beam_y, beam_slope_x, beam_slope_y, origin_x, origin_y, by
        What is known of each event, as `find` takes it.
    config : Config, path or mapping, optional
        Settings, as from `tune` or `calibrate`, or like ``{"fsmw": {"fraction": 0.2}}``.
    length_unit, momentum_unit, time_unit : str
        The units of the inputs, as in `find`. Results are always in mm, GeV and ns.
    impact_parameters : bool
        Add `track_d0`, `track_dz`, `track_d0_err` and `track_dz_err` for each track. They are its
        distances from the signal as fitted without it, and their errors include the vertex's.
    threads : int
        The number of threads that share the events.

    Returns
    -------
    awkward.Array or awkward.Record
        A record for each event, with the fields that `find` gives and `n_vertices`. The list
        `vertices` has the signal first, and `track_vertex` has each track's place in it, or -1.

        Each vertex has `x`, `y`, `z` and `t` with their errors, `cov_xy`, `cov_xz`, `cov_yz`,
        `chi2`, `ndf`, `n_tracks` and `sum_pt2`. Its `probability` is that of being a real
        collision, and its `signal_probability` that of being the signal.

    Examples
    --------
    >>> import zvertex
    >>> z = [-31.02, -31.00, -30.98, 4.98, 5.00, 5.02]
    >>> pt = [1.0, 1.2, 0.9, 25.0, 12.0, 3.0]
    >>> found = zvertex.find_all(z, pt, z_err=[0.03] * 6)
    >>> [round(z, 1) for z in found.vertices.z.tolist()], found.track_vertex.tolist()
    ([5.0, -31.0], [1, 1, 1, 0, 0, 0])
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
