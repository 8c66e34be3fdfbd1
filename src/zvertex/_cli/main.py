"""The `zvertex` command: dispatch, messages and exit status.

Commands import the rest of the package only when they run, so that `--help` is instant.
"""

import argparse
import contextlib
import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from zvertex._base.errors import UsageError, ZvertexError, ZvertexWarning, printable
from zvertex._base.libraries import check_floors
from zvertex._base.urls import without_secrets
from zvertex._cli import (
    calibrate,
    compare,
    compile,
    demo,
    find,
    flags,
    inspect,
    merge,
    simulate,
    study,
    tune,
)
from zvertex._version import __version__

INTERRUPTED = 130
_COMMANDS = {
    "demo": demo,
    "find": find,
    "merge": merge,
    "calibrate": calibrate,
    "tune": tune,
    "compare": compare,
    "inspect": inspect,
    "simulate": simulate,
    "study": study,
    "compile": compile,
}
_CITATION = f"""zvertex {__version__}, by the zvertex developers.
D. R. Bickel and R. Frühwirth, "On a Fast, Robust Estimator of the Mode: Comparisons to Other
Robust Estimators with Applications", arXiv:math/0505419."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Abbreviations that work today would break when an option is added.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, allow_abbrev=False, formatter_class=formatter)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        return super().parse_known_args(args and flags.with_signs_attached(args), namespace)

    def error(self, message: str) -> NoReturn:
        if lacking := re.search(r"(--[\w-]+): expected one argument", message):
            message += f". Join a value that begins with a minus by =, as in {lacking[1]}=-x"
        raise UsageError(f"{message}. See {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="zvertex",
        description="Find the signal vertex of collider events from track z and pT.",
        epilog="example:\n  zvertex demo",
    )
    parser.add_argument("--version", action="version", version=f"zvertex {__version__}")
    parser.add_argument("--cite", action="version", version=_CITATION, help="show what to cite")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        summary = str(module.__doc__).partition("\n")[0]
        epilog = f"example:\n  {module.EXAMPLE}"
        command = commands.add_parser(name, help=summary, description=module.__doc__, epilog=epilog)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    with _talking_on_stderr(), _terminate_as_interrupt():
        try:
            arguments = build_parser().parse_args(argv or ["--help"])
            check_floors()
            if (text := arguments.run(arguments)) is not None:
                print(printable(str(text)), flush=True)
        except ZvertexError as error:
            _say(f"error: {error}")
            return 2 if isinstance(error, UsageError) else 1
        except MemoryError:
            _say("error: out of memory. Try fewer --workers or a smaller --chunk-size.")
            return 1
        except KeyboardInterrupt:
            _say("interrupted; commands on files go on from here with --resume.")
            return INTERRUPTED
        except BrokenPipeError:  # as in `zvertex inspect FILE | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            _say(f"error: {error}. Check the path, its permissions and the free space.")
            return 1
    return 0


def _say(message: str) -> None:
    erase_progress_bar = "\r\033[K" if sys.stderr.isatty() else ""
    sys.stderr.write(f"{erase_progress_bar}zvertex: {printable(without_secrets(message))}\n")


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(record.getMessage())


@contextlib.contextmanager
def _talking_on_stderr() -> Iterator[None]:
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a terminal may not know ± and µ
    logger, handler = logging.getLogger("zvertex"), _Notes()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ZvertexWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextlib.contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Batch systems end a job with SIGTERM; clean up as after Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
