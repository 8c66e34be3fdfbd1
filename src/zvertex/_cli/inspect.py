"""Show a file's trees, its layout or its likely branches, and a command that would work."""

import argparse

from zvertex._cli import options

EXAMPLE = "zvertex inspect ntuple.root"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a path or a URL; of a folder or list, the first"
    )
    options.add_input(parser)


def run(arguments: argparse.Namespace) -> object:
    from zvertex._io.inspection import inspect_file
    from zvertex._io.options import InputOptions
    from zvertex._io.sources import expand

    return inspect_file(
        expand(arguments.file).files[0], InputOptions(**options.input_options(arguments))
    )
