"""Find the signal vertex of every event, and write them to a file.

The output has one entry per input event, in input order, so it can be a friend tree.
"""

import argparse
import logging

from zvertex._base.errors import UsageError
from zvertex._cli import flags
from zvertex._finders.registry import DEFAULT_METHOD

EXAMPLE = "zvertex find 'ntuples/*.root' -o vertices.root --config tuned.json --keep event"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    where = parser.add_mutually_exclusive_group(required=True).add_argument
    where("-o", "--output", metavar="FILE", help="a .root or .parquet file")
    where("--output-dir", metavar="FOLDER", help="one output for each input instead")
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
    add("--prefix", default="", metavar="TEXT", help="for the names of the columns, as in pv_")
    add("--association", action="store_true", help="add a value for each track of the input")
    add("--all-vertices", action="store_true", help="add lists of every vertex, as vertex_z")
    add(
        "--impact-parameters",
        action="store_true",
        help="add each track's d0 and dz about the signal, with their errors",
    )
    flags.add_batch(parser)


def run(arguments: argparse.Namespace) -> object:
    from zvertex._finders.config import as_config
    from zvertex._io.files.sources import expand
    from zvertex._run.find_files import find_files

    if len(set(arguments.method)) > 1:
        raise UsageError("find runs one --method. Run it once for each, or use compare.")
    config, method = as_config(arguments.config), next(iter(arguments.method), None)
    if method is None:
        method = DEFAULT_METHOD
        if config.methods and method not in config.methods:
            method = next(iter(config.methods))
            logging.getLogger("zvertex").info("using %s, from %s", method, arguments.config)
    config = flags.with_changes(config, arguments.set, [method])
    sources = expand(arguments.files, flags.retry_policy(arguments))
    sources.lists.extend(filter(None, [arguments.config]))  # no output may replace it either
    return find_files(
        sources,
        arguments.output,
        output_dir=arguments.output_dir,
        prefix=arguments.prefix,
        association=arguments.association,
        all_vertices=arguments.all_vertices,
        impact_parameters=arguments.impact_parameters,
        method=method,
        config=config,
        keep=arguments.keep,
        format=arguments.format,
        force=arguments.force,
        **flags.batch_options(arguments),
    )
