"""Show a file's trees, its layout or its likely branches, and a command that would work."""

import argparse

from zvertex._base.errors import DataError
from zvertex._cli import flags

EXAMPLE = "zvertex inspect ntuple.root"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a path or a URL; of a folder or list, the first"
    )
    text = "write how it would be read as a layout of your own, to edit and to give to --layout"
    parser.add_argument("-o", "--output", metavar="TOML", help=text)
    flags.add_force(parser)
    flags.add_input(parser)
    flags.add_retry_policy(parser)


def run(arguments: argparse.Namespace) -> object:
    from zvertex._base.outputs import check_outputs, write_text
    from zvertex._io.files.opening import locations_of
    from zvertex._io.files.sources import expand
    from zvertex._io.inspect import inspect_file
    from zvertex._io.layouts.request import Request

    request = Request.of(flags.input_options(arguments))
    sources = expand(arguments.file, flags.retry_policy(arguments), arguments.friend)
    check_outputs([arguments.output], force=arguments.force, inputs=sources.all_paths())
    location = locations_of(sources)[0]
    text, layout = inspect_file(location, request.with_tree(sources.tree_of(0)))
    if arguments.output is None:
        return text
    if layout is None:
        raise DataError(
            f"{location.name}: no way to read it was found, so no layout was written. Run inspect "
            "without -o, and then give --z and --pt."
        )
    write_text(arguments.output, layout, force=arguments.force)
    return f"{text}\n\nWrote {arguments.output}. Check it, and give it with --layout."
