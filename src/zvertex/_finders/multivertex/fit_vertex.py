"""All the given tracks of each event as one vertex."""

from functools import partial
from typing import Any

import awkward as ak
import numpy as np

from zvertex._arrays.events import Origin
from zvertex._arrays.lazy import any_lazy, call_lazily
from zvertex._arrays.quantities import QUANTITIES
from zvertex._arrays.threads import for_pieces
from zvertex._arrays.tracks import Tracks, tracks_of
from zvertex._base import checks
from zvertex._finders.beam import on_beam
from zvertex._finders.config import ConfigLike
from zvertex._finders.finder import Finder, Status
from zvertex._finders.method import Columns
from zvertex._finders.multivertex.fits import (
    SLOPES,
    column_of,
    fit_block,
    fit_problems,
    fit_settings_of,
)
from zvertex._kernels.vertex_fit.tracks import LIMIT, FitSettings, FitTracks
from zvertex._kernels.vertex_fit.vertex import FIT_FIELDS, F
from zvertex._sanity.calls import calling_site
from zvertex._sanity.problem import Problem
from zvertex._types import Array, Doubles
from zvertex.estimators._weighted import refuse_negative

_ANY_WIDTH = 1e9  # mm: the tracks of a decay must not be taken as a sign that the beam is wrong
_POOR_CHI2, _LEAST_FITS = 10.0, 10  # per degree of freedom, in most of at least so many fits


def fit_vertex(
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
    exclude: Any = None,
    beam_x: Any = 0.0,
    beam_y: Any = 0.0,
    beam_slope_x: Any = 0.0,
    beam_slope_y: Any = 0.0,
    origin_x: Any = None,
    origin_y: Any = None,
    by: Any = None,
    beam_constraint: bool | None = None,
    robust: bool = False,
    config: ConfigLike = None,
    length_unit: str = "mm",
    momentum_unit: str = "GeV",
    threads: int = 1,
) -> Any:
    """Fit all the given tracks of each event as one vertex, by least squares.

    Parameters
    ----------
    z, pt, z_err, eta, phi, d0, d0_err, cov_d0_z0, charge
        The tracks, as `find_all` takes them. They count as straight near the
        vertex, so `charge` has no effect.
    exclude
        True for each track that is to be left out.
    beam_x, beam_y, beam_slope_x, beam_slope_y, origin_x, origin_y
        The beam, as in `find`. It is taken as given, and never fitted to these tracks.
    by
        The event's run or the like, if `config` is a calibration with a beam for each.
    beam_constraint
        Whether x and y are held to the beam. By default they are, unless `config` says otherwise.
    robust
        Discount tracks that do not fit, as the refits of `find_all` do. The settings
        `error_floor` and `error_scale` apply only then.
    config
        Settings, of which those of multivertex and a calibration count.
    length_unit, momentum_unit
        Of all the inputs, as in `find`. Results are always in mm.
    threads
        The number of threads to use.

    Returns
    -------
    awkward.Array or awkward.Record
        For each event `x`, `y`, `z` and their errors in mm, `cov_xy`, `cov_xz` and `cov_yz` in
        mm², `chi2`, `ndf`, `status` (see `Status`) and `n_tracks`, the number of usable tracks.
        What the tracks cannot fix is NaN.

    Examples
    --------
    >>> import zvertex
    >>> vertex = zvertex.fit_vertex([1.0, 1.2], [5.0, 5.0], [0.1, 0.1])
    >>> print(f"{vertex.z:.2f} ± {vertex.z_err:.2f}, chi2 {vertex.chi2:.1f} for {vertex.ndf:.0f}")
    1.10 ± 0.07, chi2 2.0 for 1
    """
    arrays = {name: values for name, values in dict(locals()).items() if name in QUANTITIES}
    finder = Finder.of("multivertex", config)
    origin = Origin.of_arrays(length_unit, momentum_unit, "ns")
    return _fit(finder, beam_constraint, checks.flag("robust", robust), origin, threads, **arrays)


def _fit(
    finder: Finder,
    constraint: bool | None,
    robust: bool,
    origin: Origin,
    threads: int,
    **arrays: Any,
) -> Any:
    if any_lazy(arrays.values()):
        return call_lazily(partial(_fit, finder, constraint, robust, origin, threads), arrays)
    settings = dict(finder.settings)
    if constraint is not None:
        settings["beam_constraint"] = checks.flag("beam_constraint", constraint)
    tracks, is_single = tracks_of(**arrays)
    refuse_negative("pT", tracks.offsets, tracks.pt)
    tracks = origin.converted(tracks)
    problems = finder.calibration.problems(tracks, origin) if finder.calibration else []
    tracks = finder.calibrated(tracks)
    own = fit_settings_of(settings)
    if not robust:
        own = own._replace(outlier_chi2=np.inf, error_floor=0.0, error_scale=1.0)
    placed = on_beam(tracks, _ANY_WIDTH, threads)
    columns = placed.in_the_detector(fitted_whole(placed.tracks, own, threads))
    if problems := problems + fit_problems(tracks, settings) + _problems(tracks, columns, own):
        calling_site().say(problems)
    vertices = ak.Array(columns)
    return vertices[0] if is_single else vertices


def fitted_whole(tracks: Tracks, settings: FitSettings, threads: int = 1) -> Columns:
    """The columns of `fit_vertex`, for tracks that are on the beam."""
    with np.errstate(invalid="ignore"):
        is_usable = (abs(tracks.z) < LIMIT) & (tracks.pt > 0) & (tracks.pt < np.inf)
        is_usable &= ~(abs(tracks.columns.get("exclude", np.zeros(1))) > 0)
    fits, counts = np.empty((len(F), len(tracks))), np.empty(len(tracks), np.int32)

    def work(first: int, stop: int) -> None:
        part, block = slice(tracks.offsets[first], tracks.offsets[stop]), slice(first, stop)
        offsets, used = tracks.offsets[first : stop + 1] - part.start, is_usable[part]
        columns = {name: column_of(tracks, name, part, np.float32) for name in FitTracks._fields}
        columns |= {name: column_of(tracks, name, part, float) for name in ("z", "pt")}
        event = np.repeat(np.arange(stop - first), np.diff(offsets))[used]
        counts[block] = np.bincount(event, minlength=stop - first)
        guesses = np.zeros((stop - first, F.z_err + 1))
        guesses[:, F.z] = _medians(columns["z"][used], event, counts[block])
        guesses[:, F.z_err] = np.nan
        per_event: dict[str, Array | float] = {"n_fits": 1.0, "has_d0": 1.0}
        per_event |= {
            name: tracks.columns[name][block] for name in SLOPES if name in tracks.columns
        }
        owners = used.astype(np.int32) - 1
        fits[:, block], _ = fit_block(offsets, columns, owners, per_event, guesses, settings)

    for_pieces(work, tracks.offsets, threads)
    status = np.where(counts > 0, Status.FOUND, Status.NO_TRACKS).astype(np.int32)
    return {**dict(zip(FIT_FIELDS, fits, strict=True)), "status": status, "n_tracks": counts}


def _medians(z: Doubles, event: Array, counts: Array) -> Doubles:
    """The upper one of each event, and anything for an empty event."""
    ordered = np.append(z[np.lexsort((z, event))], 0.0)
    return np.asarray(ordered[np.cumsum(counts) - counts + counts // 2])


def _problems(tracks: Tracks, columns: Columns, settings: FitSettings) -> list[Problem]:
    given, problems = tracks.columns.keys(), []
    if "d0" in given and (lacking := [x for x in ("d0_err", "eta", "phi") if x not in given]):
        problems.append(Problem("d0", f"d0 is ignored without {' and '.join(lacking)}. Give all."))
    chi2, ndf = (columns[name][columns["ndf"] > 0] for name in ("chi2", "ndf"))
    is_poor = len(ndf) >= _LEAST_FITS and np.median(chi2 / ndf) > _POOR_CHI2
    if is_poor and settings.beam_constraint:
        text = (
            "Most of these sets of tracks do not fit one vertex on the beam. Give beam_x and "
            "beam_y if the beam is off the axis, beam_constraint=False for decays, or robust=True "
            "if some tracks may not belong."
        )
        problems.append(Problem("fit", text))
    return problems
