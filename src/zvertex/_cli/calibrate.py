"""Measure the beam and the errors of tracks and vertices from data, without truth.

find, tune and compare take the file that it writes with --config.
"""

import argparse

from zvertex._cli import flags
from zvertex._finders.registry import METHOD_NAMES

EXAMPLE = "zvertex calibrate data.root -o calibration.json --by run --html calibration.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="JSON", help="the settings file to write")
    add("--html", metavar="FILE", help="write a page with plots (needs the plot extra)")
    flags.add_batch(parser)


def run(arguments: argparse.Namespace) -> object:
    from zvertex._base.figures import require_plotting
    from zvertex._evaluate.calibrate.calibrate import calibrate
    from zvertex._finders.config import as_config

    config = flags.with_changes(as_config(arguments.config), arguments.set, METHOD_NAMES)
    if arguments.html:
        require_plotting("--html")
    with flags.batch(arguments, [arguments.output, arguments.html]) as (files, batch):
        result = calibrate(files, config=config, **batch)
        result.save(arguments.output, force=arguments.force)
        if arguments.html:
            from zvertex._io.layouts.request import Request
            from zvertex._report.calibration import write_calibration

            options = Request.of(flags.input_options(arguments)).as_mapping()
            options = {**options, "config": arguments.output}
            write_calibration(result, arguments.html, options, force=arguments.force)
    return result
