"""Write toy events with truth, in the flat layout."""

import argparse
import sys

from zvertex._cli import flags

EXAMPLE = "zvertex simulate -o toy.root --events 10000 --pileup 60 --seed 1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="the ROOT file to write")
    add("--events", type=int, default=1000, metavar="N", help="default: 1000")
    add("--pileup", type=float, default=20.0, metavar="MEAN", help="other collisions (default: 20)")
    add("--fakes", type=float, default=0.5, metavar="MEAN", help="fake tracks (default: 0.5)")
    add("--time", action="store_true", help="give tracks and true vertices a time")
    add("--seed", type=int, default=0, help="default: 0")
    add("--format", choices=["ttree", "rntuple"], default="ttree", help="default: ttree")
    flags.add_force(parser)


def run(arguments: argparse.Namespace) -> object:
    from zvertex._evaluate.toy import Toy, flat_blocks
    from zvertex._io.write import write_table

    toy = Toy(arguments.events, arguments.pileup, arguments.fakes, arguments.seed, arguments.time)
    write_table(
        arguments.output,
        "events",
        flat_blocks(toy, progress=sys.stderr.isatty()),
        toy.record,
        file_format=arguments.format,
        force=arguments.force,
    )
    return f"{arguments.output}: {toy.n_events:,} toy events at pile-up {toy.pileup:g}"
