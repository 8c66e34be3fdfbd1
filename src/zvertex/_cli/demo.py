"""Tune and compare on simulated LHC events that come with the package."""

import argparse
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


def run(arguments: argparse.Namespace) -> object:
    from zvertex._base.figures import require_plotting
    from zvertex._base.outputs import check_output
    from zvertex._evaluate.compare.compare import compare
    from zvertex._evaluate.tune.tune import tune

    if arguments.html:
        require_plotting("--html")
        check_output(arguments.html, force=arguments.force)
    tuning = tune(_sample(_TO_TUNE_ON), objective="efficiency", tune_weights=True)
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
