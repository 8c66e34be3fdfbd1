"""Join outputs of find into one file, with one record of how it was made.

The jobs of one run are put in order, and none may be missing, repeated or unlike the others.
Runs on different inputs follow each other as they are given.
"""

import argparse

from zvertex._cli import flags

EXAMPLE = "zvertex merge 'part*.root' -o vertices.root"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="path, glob, folder, @list or URL, of any format")
    add("-o", "--output", required=True, metavar="FILE", help="a .root or .parquet file")
    text = "ttree, rntuple or parquet (default: by the output's name, and as the first file)"
    add("--format", metavar="KIND", help=text)
    flags.add_force(parser)
    flags.add_retry_policy(parser)


def run(arguments: argparse.Namespace) -> object:
    from zvertex._io.files.sources import expand
    from zvertex._run.merge.merge import merge

    sources = expand(arguments.files, flags.retry_policy(arguments))
    return merge(sources, arguments.output, format=arguments.format, force=arguments.force)
