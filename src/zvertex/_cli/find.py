"""Find the signal vertex of every event, and write them to a file.

The output has one entry per input event, in input order, so it can be a friend tree.
"""

import argparse
import logging

from zvertex._cli import flags
from zvertex._errors import UsageError
from zvertex._finders.registry import DEFAULT_METHOD

EXAMPLE = "zvertex find 'ntuples/*.root' -o vertices.root --config tuned.json --keep event"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="a .root or .parquet file")
    add(
        "--method",
        action="append",
        default=[],
        metavar="NAME",
        help=f"{flags.METHODS} (default: {DEFAULT_METHOD} or, if the settings file lacks it, the "
        "first method there)",
    )
    add(
        "--format", metavar="KIND", help="ttree, rntuple or parquet (default: by the output's name)"
    )
    add(
        "--keep",
        action="append",
        default=[],
        metavar="BRANCH",
        help="copy this per-event branch to the output; repeatable",
    )
    flags.add_batch(parser)


def run(arguments: argparse.Namespace) -> object:
    from zvertex._batch.find_files import find_files
    from zvertex._finders.config import as_config

    if len(set(arguments.method)) > 1:
        raise UsageError("find runs one --method. Run it once for each, or use compare.")
    config, method = as_config(arguments.config), next(iter(arguments.method), None)
    if method is None:
        method = DEFAULT_METHOD
        if config.methods and method not in config.methods:
            method = next(iter(config.methods))
            logging.getLogger("zvertex").info("using %s, from %s", method, arguments.config)
    config = flags.with_changes(config, arguments.set, [method])
    files, batch = flags.prepare_batch(arguments, [arguments.output])
    return find_files(
        files,
        arguments.output,
        method=method,
        config=config,
        keep=arguments.keep,
        format=arguments.format,
        force=arguments.force,
        **batch,
    )
