"""Reproduce a study of Bickel & Frühwirth's paper, beside the values that it printed.

contamination  bias, standard error and RMSE under outliers (Tables 1 to 9, Fig. 11)
m-estimator    six initialisations of Huber's estimator (Table 11)
sensitivity    sensitivity curves, rejection points, gross errors (Figs. 3 to 10)
breakdown      the share of outliers that each estimator withstands (section 3.1)
timing         time against sample size (Figs. 12 and 13)
city-sizes     a bootstrap of 49 city sizes (Table 13, Fig. 15)
"""

import argparse
import sys

from zvertex._cli import flags

EXAMPLE = "zvertex study contamination --replicates 1000 --csv cells.csv --figure bias.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", metavar="NAME", help="one of the studies above")
    add("--replicates", type=int, metavar="N", help="samples per cell (default: the paper's)")
    add("--sizes", type=int, nargs="+", metavar="N", help="sample sizes (default: the paper's)")
    add("--seed", type=int, default=0, help="default: 0")
    add("--workers", type=int, metavar="N", help="cores to use (default: all allowed)")
    add("--csv", metavar="FILE", help="write the table")
    add("--figure", metavar="FILE", help="write a .png, .pdf or .svg (needs the plot extra)")
    flags.add_force(parser)


def run(arguments: argparse.Namespace) -> object:
    from zvertex import studies
    from zvertex._base.figures import figure_format
    from zvertex._base.outputs import check_outputs

    check_outputs([arguments.csv, arguments.figure], force=arguments.force)
    if arguments.figure:
        figure_format(arguments.figure)
    study = studies.run(
        arguments.name,
        replicates=arguments.replicates,
        sizes=arguments.sizes,
        seed=arguments.seed,
        workers=arguments.workers,
        progress=sys.stderr.isatty(),
    )
    if arguments.csv:
        study.save_csv(arguments.csv, force=arguments.force)
    if arguments.figure:
        study.save_figure(arguments.figure, force=arguments.force)
    return study
