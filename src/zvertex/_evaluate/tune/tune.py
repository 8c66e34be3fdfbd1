"""Tune methods against truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

from zvertex._arrays.events import Needs
from zvertex._arrays.lists import joined
from zvertex._base import checks
from zvertex._base.display import Table
from zvertex._base.errors import DataError, UsageError, suggest, warn
from zvertex._evaluate.scores.bad_truth import raise_any_fault
from zvertex._evaluate.scores.weights import check_total, weight_if_any
from zvertex._evaluate.tune.folds import N_FOLDS
from zvertex._evaluate.tune.job import TuneJob
from zvertex._evaluate.tune.scan import Scan
from zvertex._evaluate.tune.training import Training, learner_of
from zvertex._finders.config import Config, ConfigLike, as_config
from zvertex._finders.finder import Finder
from zvertex._finders.parameters import Settings
from zvertex._finders.registry import TUNED_BY_DEFAULT, method_named, method_names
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
    scan's `curves`. With event weights the scores have `n_effective` too.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "tuning", with_networks(self.methods, self.tuning))

    def _table(self) -> Table:
        rows = []
        for name, record in self.tuning.items():
            settings, held_out = self.methods[name], record["cross_validated"]
            tuned = [
                key for key in record["tuned"] if not isinstance(settings[key], Mapping | list)
            ]
            shown = " ".join(
                f"{key.removeprefix('resolution_')}={_short(settings[key])}" for key in tuned
            )
            percent = 100 * held_out["efficiency"]
            rows.append(
                [
                    name,
                    shown,
                    f"{percent:.2f} ± {100 * held_out['efficiency_error']:.2f}",
                    f"{100 * record['before_tuning']['efficiency']:.2f}",
                    f"{held_out['rmse']:.3f}",
                    f"{record['before_tuning']['rmse']:.3f}",
                    f"{held_out['n_events']:,}",
                    *([f"{held_out['n_effective']:,.0f}"] if "n_effective" in held_out else []),
                ]
            )
        header = ["method", "tuned settings", "eff. %", "untuned", "RMSE mm", "untuned", "events"]
        if any(len(row) > len(header) for row in rows):
            header.append("effective")
        return Table(header, rows, n_labels=2)

    def __repr__(self) -> str:
        return f"{self._table().text()}\n{_CAPTION}"

    def _repr_html_(self) -> str:
        return f"{self._table().html()}<p>{_CAPTION}</p>"


_CAPTION = "Tuned scores are cross-validated: each event is scored by settings chosen without it."


def _short(value: Any) -> str:
    return "none" if value is None else f"{value:g}"


def tune(
    source: Any,
    *,
    methods: Sequence[str] | None = None,
    objective: str = "rmse",
    tune_weights: bool = False,
    scan: Mapping[str, Sequence[float | None]] | None = None,
    config: ConfigLike = None,
    window: float = 1.0,
    seed: int = 0,
    **options: Unpack[Options],
) -> Tuning:
    """Find the settings that agree best with truth. The result is a `Config`; print it for scores.

    `source` is files, or awkward records with the fields `z`, `pt`, `truth` and perhaps `z_err`.
    The option `weight`, or a field of that name, weights the events in every score and fit.
    `methods` are by default adaptive, fsmw, histmw and epdfmw.

    A weighted mode's parameter is scanned for the least "rmse", as in the paper, or the highest
    "efficiency" within `window` mm; with `tune_weights` so are power and cap. `scan` replaces or
    adds lists of values, as in `{"fraction": [0.1, 0.2, 0.3]}`. The adaptive finder learns its
    score by maximum likelihood, whatever the objective. `config` gives the settings that are not
    tuned. `seed` decides the folds of the cross-validation.
    """
    names = method_names(methods, TUNED_BY_DEFAULT)
    checks.choice("objective", objective, ("rmse", "efficiency"))
    window = checks.number("window", window, above=0)
    seed = checks.integer("seed", seed, at_least=0)
    start = as_config(config)
    entries = [method_named(name) for name in names]
    learners = {entry.name: learner_of(entry) for entry in entries if entry.learner}
    scans = tuple(
        Scan.of(entry, start.settings(entry.name), tune_weights, scan or {})
        for entry in entries
        if not entry.learner
    )
    scanned = {key for each in scans for key in each.start}
    for key in (scan or {}).keys() - scanned:
        raise UsageError(f"No scanned method has a setting {key!r}.{suggest(key, sorted(scanned))}")

    reads = [*(entry.reads for entry in entries), *(kind.reads for kind in learners.values())]
    reads.append(weight_if_any(source))
    needs = Needs(tuple(name for names in reads for name in names), required=("truth",))
    finders = tuple(Finder.within(start, name) for name in names)
    with open_batch(source, finders[0].needing(needs), options) as batch:
        trainings = tuple(
            kind(name, start.settings(name), window, batch.n_events)
            for name, kind in learners.items()
        )
        job = TuneJob(finders, scans, trainings, window, seed)
        gathered = _gather(batch, job)
        _check_enough(gathered, batch)
        outcomes = {s.method: s.conclude(gathered[f"sum {s.method}"], objective) for s in scans}
        outcomes |= {
            training.method: _train(batch, job, training, gathered) for training in trainings
        }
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
    return training.conclude(own(gathered), again)
