"""Compile the methods now, so that no later run has to.

For a container image or a shared folder. The kernels go to $NUMBA_CACHE_DIR if
that is set, and otherwise into the installed package or ~/.cache/zvertex.
"""

import argparse

from zvertex._cli import flags
from zvertex._finders.registry import METHOD_NAMES, method_names

EXAMPLE = "zvertex compile --method adaptive --method fsmw --portable"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--method",
        action="append",
        metavar="NAME",
        help=f"{flags.METHODS}; repeatable (default: all)",
    )
    add(
        "--portable",
        action="store_true",
        help="for any processor of this family, such as x86-64, instead of just this one",
    )


def run(arguments: argparse.Namespace) -> object:
    methods = method_names(arguments.method, METHOD_NAMES)

    from zvertex._cli.precompile import fill_cache

    folder, targets = fill_cache(methods, portable=arguments.portable)
    return f"{folder}: {', '.join(methods)} for {' and for '.join(targets)}"
