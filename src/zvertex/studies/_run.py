"""The table of studies."""

from collections.abc import Callable, Sequence

from zvertex._arrays.threads import allowed_cores
from zvertex._base import checks
from zvertex._base.errors import UsageError
from zvertex.studies._breakdown import breakdown
from zvertex.studies._cities import PAPER_RESAMPLES, city_sizes
from zvertex.studies._contamination import contamination, m_estimator
from zvertex.studies._monte_carlo import PAPER_REPLICATES, PAPER_SIZES
from zvertex.studies._sensitivity import sensitivity
from zvertex.studies._study import Plan, Study
from zvertex.studies._timing import timing

# With the default replicates and sizes; 0 and () where a study has none to choose.
_STUDIES: dict[str, tuple[Callable[[Plan], Study], int, tuple[int, ...]]] = {
    "contamination": (contamination, PAPER_REPLICATES, PAPER_SIZES),
    "m-estimator": (m_estimator, PAPER_REPLICATES, PAPER_SIZES),
    "sensitivity": (sensitivity, 0, (100,)),
    "breakdown": (breakdown, 100, (500,)),
    "timing": (timing, 1000, (250, 500, 1000)),
    "city-sizes": (city_sizes, PAPER_RESAMPLES, ()),
}
NAMES = tuple(_STUDIES)


def run(
    name: str,
    *,
    replicates: int | None = None,
    sizes: Sequence[int] | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = False,
) -> Study:
    """Run one of the paper's studies.

    Parameters
    ----------
    name : str
        "contamination", "m-estimator", "sensitivity", "breakdown", "timing" or "city-sizes".
    replicates : int, optional
        The number of samples in each cell. By default it is the paper's.
    sizes : list of int, optional
        The sizes of the samples. By default they are the paper's.
    seed : int
        The same seed gives the same numbers, for any number of workers.
    workers : int, optional
        The number of threads. By default all cores are used.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Study
        Its results, beside those that the paper printed.

    Examples
    --------
    >>> from zvertex import studies
    >>> "Table 13" in str(studies.run("city-sizes"))
    True
    """
    study, usual_replicates, usual_sizes = _STUDIES[checks.choice("study", name, _STUDIES)]
    if (replicates is not None and not usual_replicates) or (sizes and not usual_sizes):
        unused = "sizes" if usual_replicates else "replicates"
        raise UsageError(f"The {name} study has no {unused} to choose. Leave that option out.")
    if replicates is not None:
        usual_replicates = checks.integer("replicates", replicates, at_least=2, at_most=10**8)
    if workers is not None:
        checks.integer("workers", workers, at_least=1)
    checked = (checks.integer("size", n, at_least=10, at_most=10**6) for n in sizes or usual_sizes)
    seed = checks.integer("seed", seed, at_least=0)
    cores = workers or allowed_cores()
    return study(Plan(usual_replicates, tuple(sorted(set(checked))), seed, cores, progress))
