"""Score methods against truth: efficiency, resolution, bias, RMSE and time.

Without truth it scores their agreement with a reference and with each other, and their errors.
"""

import argparse
from dataclasses import replace

from zvertex._cli import flags
from zvertex._finders.registry import METHOD_NAMES

EXAMPLE = (
    "zvertex compare simulation.root --config tuned.json --reference amvf_z --html report.html"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--method",
        action="append",
        metavar="NAME",
        help=f"{flags.METHODS}; repeatable (default: all)",
    )
    add(
        "--reference",
        action="append",
        default=[],
        metavar="EXPR",
        help="also score a vertex that is in the file, and set each method against it; repeatable",
    )
    add("--json", metavar="FILE", help="write the scores")
    add("--html", metavar="FILE", help="write a report with plots (needs the plot extra)")
    add("--histograms", metavar="FILE", help="write the distributions to a ROOT file")
    flags.add_window(parser)
    text = "vertices of two lists pair if they are this close (default: 0.3)"
    add("--vertex-window", type=float, default=0.3, metavar="MM", help=text)
    text = "and if their times are this close (default: time does not count)"
    add("--time-window", type=float, metavar="NS", help=text)
    flags.add_batch(parser)


def run(arguments: argparse.Namespace) -> object:
    from zvertex._base.figures import require_plotting
    from zvertex._evaluate.compare.compare import compare
    from zvertex._finders.config import as_config

    methods = arguments.method or list(METHOD_NAMES)
    config = flags.with_changes(as_config(arguments.config), arguments.set, methods)
    if arguments.html:
        require_plotting("--html")
    outputs = [arguments.json, arguments.html, arguments.histograms]
    with flags.batch(arguments, outputs) as (files, batch):
        comparison = compare(
            files,
            methods=methods,
            config=config,
            references=arguments.reference,
            window=arguments.window,
            vertex_window=arguments.vertex_window,
            time_window=arguments.time_window,
            **batch,
        )
        if arguments.json:
            comparison.save_json(arguments.json, force=arguments.force)
        if arguments.histograms:
            comparison.save_histograms(arguments.histograms, force=arguments.force)
        if arguments.html:
            from zvertex._report.page import write_report

            # The report's command names the settings file, which --set has replaced by then.
            given = replace(comparison._given, config_file=arguments.config)
            write_report(replace(comparison, _given=given), arguments.html, force=arguments.force)
    return comparison
