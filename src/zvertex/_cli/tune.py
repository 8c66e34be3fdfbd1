"""Tune methods against simulated truth, and save their settings.

The scores that it prints are cross-validated. find and compare take the file with --config.
"""

import argparse

from zvertex._base.errors import warn
from zvertex._cli import flags
from zvertex._finders.registry import TUNED_BY_DEFAULT

EXAMPLE = "zvertex tune simulation.root -o tuned.json --tune-weights --objective efficiency"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="JSON", help="the settings file to write")
    add(
        "--method",
        action="append",
        metavar="NAME",
        help=f"{flags.METHODS}; repeatable (default: {', '.join(TUNED_BY_DEFAULT)})",
    )
    add(
        "--objective",
        choices=["rmse", "efficiency"],
        default="rmse",
        help="what the scans optimise (default: rmse, as in the paper)",
    )
    add("--tune-weights", action="store_true", help="also scan the weights' power and cap")
    add(
        "--scan",
        action="append",
        default=[],
        metavar="NAME=V1,V2,...",
        help="the values to try for a setting; repeatable",
    )
    text = (
        "the share of spurious vertices that multivertex is to have, as in 0.02 (default: as now)"
    )
    add("--spurious-rate", type=float, metavar="FRACTION", help=text)
    text = "a vertex is spurious without a true one this close (default: 0.3, or 0.3 windows)"
    add("--vertex-window", type=float, metavar="MM", help=text)
    add("--seed", type=int, default=0, help="for the cross-validation's folds (default: 0)")
    flags.add_window(parser)
    flags.add_batch(parser)


def run(arguments: argparse.Namespace) -> object:
    from zvertex._evaluate.tune.tune import tune
    from zvertex._finders.config import as_config

    methods = arguments.method or TUNED_BY_DEFAULT
    config = flags.with_changes(as_config(arguments.config), arguments.set, methods)
    assignments = (flags.assignment("--scan", text) for text in arguments.scan)
    scan = {name: [flags.value_of(v) for v in values.split(",")] for name, values in assignments}
    with flags.batch(arguments, [arguments.output]) as (files, batch):
        tuning = tune(
            files,
            methods=methods,
            objective=arguments.objective,
            tune_weights=arguments.tune_weights,
            scan=scan,
            config=config,
            window=arguments.window,
            vertex_window=arguments.vertex_window,
            spurious_rate=arguments.spurious_rate,
            seed=arguments.seed,
            **batch,
        )
        tuning.save(arguments.output, force=arguments.force)
    for change in arguments.set:
        owner, name, _ = flags.parts_of_change(change)
        records = [tuning.tuning[method] for method in ([owner] if owner else tuning.tuning)]
        if name not in scan and any(name in record["curves"] for record in records):
            warn(f"--set {change} was only the start of a scan. To hold it, use --scan {name}=...")
    return tuning
