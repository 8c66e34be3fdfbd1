"""Tune methods against truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any, Unpack

from zvertex._arrays.events import Needs
from zvertex._arrays.lists import joined
from zvertex._base import checks
from zvertex._base.display import Table
from zvertex._base.errors import DataError, UsageError, suggest, warn
from zvertex._evaluate.scores.bad_truth import raise_any_fault
from zvertex._evaluate.scores.pairing import MATCH, Match
from zvertex._evaluate.scores.weights import check_total, weight_if_any
from zvertex._evaluate.tune import tables
from zvertex._evaluate.tune.folds import N_FOLDS
from zvertex._evaluate.tune.job import TuneJob
from zvertex._evaluate.tune.scan import Scan
from zvertex._evaluate.tune.training import Training, learner_of
from zvertex._finders.config import Config, ConfigLike, as_config
from zvertex._finders.finder import Finder
from zvertex._finders.method import Method
from zvertex._finders.parameters import Settings
from zvertex._finders.registry import TUNED_BY_DEFAULT, all_methods, method_named, method_names
from zvertex._finders.stored import with_networks
from zvertex._run.batch import Batch, open_batch
from zvertex._run.chunks import Result
from zvertex._run.options import Options
from zvertex._types import Array

_FEW_EVENTS = 200
_HOPELESS = 0.05  # efficiency
_NEARLY_ALL = 0.9


@dataclass(frozen=True, repr=False)
class Tuning(Config):
    """The `Config` that `tune` returns.

    `tuning[method]` has the scores `cross_validated`, `training` and `before_tuning`, and the
    scan's `curves`. With event weights the scores have `n_effective` too. For a method that finds
    every vertex, `all_vertices` has their scores `before_tuning` and `cross_validated`, and `kept`
    names what stayed as it was because tuning gained nothing.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "tuning", with_networks(self.methods, self.tuning))

    def __repr__(self) -> str:
        parts = tables.parts(self.methods, self.tuning)
        return "".join(
            f"\n{p.text()}\n" if isinstance(p, Table) else f"{p}\n" for p in parts
        ).strip()

    def _repr_html_(self) -> str:
        parts = tables.parts(self.methods, self.tuning)
        return "".join(p.html() if isinstance(p, Table) else f"<p>{escape(p)}</p>" for p in parts)


def tune(
    source: Any,
    *,
    methods: Sequence[str] | None = None,
    objective: str = "rmse",
    tune_weights: bool = False,
    scan: Mapping[str, Sequence[float | None]] | None = None,
    config: ConfigLike = None,
    window: float = 1.0,
    vertex_window: float | None = None,
    spurious_rate: float | None = None,
    seed: int = 0,
    **options: Unpack[Options],
) -> Tuning:
    """Find the settings that agree best with simulated truth.

    The weighted modes' settings are scanned. The methods adaptive and multivertex learn by maximum
    likelihood, whatever the objective.

    Parameters
    ----------
    source : files or awkward.Array
        Files as `read` takes them, or records as it gives them, in mm and GeV. They need `truth`.
    methods : list of str, optional
        By default adaptive, fsmw, histmw and epdfmw.
    objective : {"rmse", "efficiency"}
        Whether a scan seeks the least root mean square error, as the paper does, or the most
        events within `window`.
    tune_weights : bool
        Scan the power and the cap of the track weights too.
    scan : mapping, optional
        Other values or settings to scan, as in ``{"fraction": [0.1, 0.2, 0.3]}``.
    config : Config, path or mapping, optional
        The settings that are not tuned.
    window : float
        A vertex within this many mm of the truth is right.
    vertex_window : float, optional
        A vertex without a true one within this many mm is spurious. The default is 0.3 times
        `window`, and at least 0.3.
    spurious_rate : float, optional
        The share of spurious vertices that multivertex is to have. By default it keeps its own.
    seed : int
        It decides the folds of the cross-validation.
    **options
        The input and batch options, which `read` lists.

    Returns
    -------
    Config
        The settings. Print it for the cross-validated scores.

    Examples
    --------
    >>> import zvertex
    >>> tuned = zvertex.tune("data/vbfhinv_mu20.root", methods=["histmw"], objective="efficiency")
    >>> tuned.tuning["histmw"]["cross_validated"]["efficiency"] > 0.7
    True
    """
    names = method_names(methods, TUNED_BY_DEFAULT)
    checks.choice("objective", objective, ("rmse", "efficiency"))
    window = checks.number("window", window, above=0)
    seed = checks.integer("seed", seed, at_least=0)
    start = as_config(config)
    entries = [method_named(name) for name in names]
    learners = {entry.name: learner_of(entry) for entry in entries if entry.learner}
    scans = _scans(entries, learners, start, tune_weights, scan or {})
    match = Match.of(MATCH * max(window, 1) if vertex_window is None else vertex_window)
    if spurious_rate is not None:
        spurious_rate = checks.number("spurious_rate", spurious_rate, above=0, below=1)
        if not any("vertices" in entry.extras for entry in entries):
            able = " or ".join(m.name for m in all_methods() if "vertices" in m.extras)
            raise UsageError(
                f"A spurious rate is for a method that finds every vertex. Tune {able}."
            )
        if "min_odds" in (scan or {}):
            raise UsageError("A spurious rate decides min_odds. Leave out the scan of it.")

    reads = [*(entry.reads for entry in entries), *(kind.reads for kind in learners.values())]
    reads.append(weight_if_any(source))
    needs = Needs(tuple(name for names in reads for name in names), required=("truth",))
    finders = tuple(Finder.within(start, name) for name in names)
    with open_batch(source, finders[0].needing(needs), options) as batch:
        trainings = tuple(
            kind(name, start.settings(name), window, batch.n_events, match, spurious_rate)
            for name, kind in learners.items()
        )
        scan_of = {each.method: each for each in scans}
        at_once = tuple(each for each in trainings if each.method not in scan_of)
        job = TuneJob(finders, scans, at_once, window, seed)
        gathered = _gather(batch, job)
        _check_enough(gathered, batch)
        outcomes = {s.method: s.conclude(gathered[f"sum {s.method}"], objective) for s in scans}
        for training in trainings:
            name = training.method
            if name not in scan_of:
                outcomes[name] = _train(batch, job, training, gathered)
                continue
            chosen = scan_of[name].choices(gathered[f"sum {name}"], objective)
            settings, record = _train(batch, job, replace(training, scanned=chosen), gathered)
            tuned = list(dict.fromkeys([*chosen[0], *record["tuned"]]))
            curves = outcomes[name][1]["curves"]
            outcomes[name] = (
                settings,
                record | {"objective": objective, "tuned": tuned, "curves": curves},
            )
    if max(record["training"]["efficiency"] for _, record in outcomes.values()) < _HOPELESS:
        warn(f"Even tuned, hardly a vertex is within {window:g} mm. Check truth and the units.")
    shared = {
        "window": window,
        "seed": seed,
        "folds": N_FOLDS,
        "n_without_truth": int(gathered["sum events"][1]),
        "n_files": len(batch.inputs),
        "skipped": [source.name for source in batch.inputs if source.error],
    }
    return Tuning(
        {**start.methods, **{name: outcomes[name][0] for name in names}},
        {name: {"objective": objective} | shared | outcomes[name][1] for name in names},
        start.calibration,
    )


def _scans(
    methods: Sequence[Method],
    learners: Mapping[str, type[Training]],
    start: Config,
    tune_weights: bool,
    given: Mapping[str, Sequence[float | None]],
) -> tuple[Scan, ...]:
    able = {
        m.name: start.settings(m.name)
        for m in methods
        if m.name not in learners or learners[m.name].follows_a_scan
    }
    known = {key for settings in able.values() for key in settings}
    for key in given.keys() - known:
        for name in learners:
            if key in start.settings(name):
                raise UsageError(f"{name} is not scanned. Choose its {key} with --set.")
        raise UsageError(f"No scanned method has a setting {key!r}.{suggest(key, sorted(known))}")
    return tuple(
        Scan.of(m, able[m.name], tune_weights, given)
        for m in methods
        if m.name not in learners or given.keys() & able.get(m.name, {}).keys()
    )


def _gather(batch: Batch, job: TuneJob) -> Result:
    sums: Result = {}
    lists: dict[str, list[Array]] = {}
    for result in batch.results(job):
        raise_any_fault(result, batch.inputs)
        for name, array in result.items():
            if name.startswith("sum "):
                sums[name] = sums.get(name, 0) + array
            else:
                lists.setdefault(name, []).append(array)
    return sums | {name: joined(parts) for name, parts in lists.items()}


def _check_enough(gathered: Result, batch: Batch) -> None:
    n_known, n_unknown, n_usable = gathered.get("sum events", (0, 0, 0))
    if n_usable < N_FOLDS:
        raise DataError(
            f"{batch.describe()}: tuning needs {N_FOLDS} events with tracks and truth, but "
            f"of {n_known + n_unknown} events {n_known} have truth and {n_usable} also tracks. "
            "Check --truth and --cut, or give more events."
        )
    batch.warn_if_few_found(int(n_usable), int(n_known))
    count, kind = n_usable, "events"
    if "sum weights" in gathered:
        total, squares = gathered["sum weights"]
        check_total(total, squares, batch.describe())
        count, kind = min(count, total**2 / squares), "effective events"
    if count < _FEW_EVENTS:
        warn(f"Settings tuned on only {count:.0f} {kind} are mostly noise. Thousands are better.")


def _train(
    batch: Batch, job: TuneJob, training: Training, gathered: Result
) -> tuple[Settings, dict[str, Any]]:
    def own(results: Result) -> Result:
        ending = f" of {training.method}"
        return {k.removesuffix(ending): v for k, v in results.items() if k.endswith(ending)}

    def again(changed: Training) -> Result:
        return own(_gather(batch, replace(job, scans=(), trainings=(changed,))))

    # Only now is it known how many events pass the cuts and have truth.
    n_known = int(gathered["sum events"][0])
    if n_known < _NEARLY_ALL * training.n_events and training.n_events > training.least_sample:
        training = replace(training, n_events=n_known)
        return training.conclude(again(training), again)
    return training.conclude(own(gathered) or again(training), again)
