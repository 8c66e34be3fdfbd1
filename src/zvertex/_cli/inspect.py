"""Show a file's trees, its layout or its likely branches, and a command that would work."""

import argparse

from zvertex._cli import flags

EXAMPLE = "zvertex inspect ntuple.root"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a path or a URL; of a folder or list, the first"
    )
    flags.add_input(parser)


def run(arguments: argparse.Namespace) -> object:
    from zvertex._files.sources import expand
    from zvertex._inspecting.describe import inspect_file
    from zvertex._layouts.request import Request

    return inspect_file(expand(arguments.file).files[0], Request.of(flags.input_options(arguments)))
