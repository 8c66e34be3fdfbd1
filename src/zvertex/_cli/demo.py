"""Tune and compare on simulated LHC events that come with the package."""

import argparse
from pathlib import Path

from zvertex._cli import flags
from zvertex._finders.registry import IN_THE_DEMO

EXAMPLE = "zvertex demo --html report.html"

_SAMPLE = "vbfhinv_mu20.root"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--html", metavar="FILE", help="also write a report (needs the plot extra)")
    flags.add_force(parser)


def _sample() -> Path:
    """A wheel has it inside the package, and a checkout in data/."""
    package = Path(__file__).parent.parent
    shipped = package / "_data" / _SAMPLE
    return shipped if shipped.exists() else package.parent.parent / "data" / _SAMPLE


def run(arguments: argparse.Namespace) -> object:
    from zvertex._comparing.compare import compare
    from zvertex._disk.outputs import check_output
    from zvertex._display.figures import require_plotting
    from zvertex._tuning.tune import tune

    if arguments.html:
        require_plotting("--html")
        check_output(arguments.html, force=arguments.force)
    tuning = tune(_sample(), objective="efficiency", tune_weights=True, cut="event % 2 == 0")
    comparison = compare(
        _sample(), methods=IN_THE_DEMO, config=tuning, references=["amvf_z"], cut="event % 2 == 1"
    )
    if arguments.html:
        from zvertex._report.page import write_report

        write_report(comparison, arguments.html, force=arguments.force)
    return (
        "Higgs bosons from vector-boson fusion, decaying invisibly, among 20 other collisions: a\n"
        "hard case. amvf_z is the answer of ACTS' adaptive multi-vertex finder. These events are\n"
        "among those behind the adaptive finder's defaults; see docs/accuracy.md for others.\n\n"
        f"Tuned on the even events:\n\n{tuning}\n\nCompared on the odd events:\n\n{comparison}\n\n"
        "Next, on a file of your own: zvertex inspect FILE"
    )
