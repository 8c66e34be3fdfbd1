"""Tune and compare on simulated LHC events that come with the package."""

import argparse
import contextlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from zvertex._cli import flags
from zvertex._finders.registry import IN_THE_DEMO

EXAMPLE = "zvertex demo --html report.html"

_TO_TUNE_ON, _TO_COMPARE_ON = "vbfhinv_mu20.root", "vbfhinv_mu60.root"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--html", metavar="FILE", help="also write a report (needs the plot extra)")
    flags.add_force(parser)


def _sample(name: str) -> Path:
    """A wheel has it inside the package, and a checkout in data/."""
    shipped = Path(__file__).with_name("data") / name
    return shipped if shipped.exists() else Path(__file__).parents[3] / "data" / name


@contextlib.contextmanager
def _compiling_beside(sample: Path) -> Iterator[list[str]]:
    """numba compiles one kernel at a time, so each spare core fills the cache for one method.

    It gives the methods that are left to this process, and waits for the others at its end.
    """
    from zvertex._arrays.threads import allowed_cores
    from zvertex._jit import HAS_OWN_CACHE, IS_PLAIN

    # The slowest to compile comes first, and the second is the first that this process needs.
    methods = [IN_THE_DEMO[0], *reversed(IN_THE_DEMO[2:])]
    methods = methods[: (allowed_cores() - 1) * (HAS_OWN_CACHE and not IS_PLAIN)]
    command = [sys.executable, "-P", "-m", "zvertex", "compare", str(sample), "--entries", ":10"]
    with contextlib.ExitStack() as stack:
        helpers = []
        for method in methods:
            quiet = subprocess.DEVNULL
            helper = subprocess.Popen([*command, "--method", method], stdout=quiet, stderr=quiet)
            helpers.append(stack.enter_context(helper))
            stack.callback(helper.kill)
        yield [method for method in IN_THE_DEMO if method not in methods]
        for helper in helpers:
            helper.wait()


def run(arguments: argparse.Namespace) -> object:
    from zvertex._base.figures import require_plotting
    from zvertex._base.outputs import check_output
    from zvertex._evaluate.compare.compare import compare
    from zvertex._evaluate.tune.tune import tune

    if arguments.html:
        require_plotting("--html")
        check_output(arguments.html, force=arguments.force)
    with _compiling_beside(_sample(_TO_COMPARE_ON)) as left:
        tuning = tune(_sample(_TO_TUNE_ON), objective="efficiency", tune_weights=True)
        compare(_sample(_TO_COMPARE_ON), methods=left, config=tuning, entries=(0, 10))
    comparison = compare(
        _sample(_TO_COMPARE_ON), methods=IN_THE_DEMO, config=tuning, references=["amvf_z"]
    )
    if arguments.html:
        from zvertex._report.page import write_report

        write_report(comparison, arguments.html, force=arguments.force)
    return (
        "Higgs bosons from vector-boson fusion, decaying invisibly: a hard case. amvf_z is the\n"
        "answer of ACTS' adaptive multi-vertex finder.\n\n"
        f"Tuned on events with 20 other collisions:\n\n{tuning}\n\n"
        f"Compared on events with 60, from which no method has learnt:\n\n{comparison}\n\n"
        "Next, on a file of your own: zvertex inspect FILE"
    )
