"""The options that several commands share."""

import argparse
import contextlib
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from zvertex._arrays.quantities import flag_of
from zvertex._base.errors import UsageError, suggest
from zvertex._base.outputs import check_outputs
from zvertex._finders.registry import METHOD_NAMES
from zvertex._io.files.retrying import DEFAULT_RETRIES, DEFAULT_TIMEOUT, RetryPolicy
from zvertex._io.layouts.request import INPUT_OPTIONS

if TYPE_CHECKING:
    from zvertex._finders.config import Config
    from zvertex._io.files.sources import Sources

METHODS = ", ".join(METHOD_NAMES)
_RUNNING = (
    "friend",
    "workers",
    "scheduler",
    "chunk_size",
    "skip_bad_files",
    "resume",
    "work_dir",
    "entries",
    "job",
    "retries",
    "timeout",
)


def add_input(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("input (by default recognised from each file)")
    for name, (metavar, text) in INPUT_OPTIONS.items():
        action = "append" if name == "cut" else "store"
        group.add_argument(flag_of(name), action=action, metavar=metavar, help=text)
    text = "trees in line with the tracks': a file for each input, FILES:TREE or TREE; repeatable"
    group.add_argument("--friend", action="append", metavar="FILES", help=text)


def with_signs_attached(words: Sequence[str]) -> list[str]:
    """`--d0 -x` as `--d0=-x`, since argparse would take the expression for an option."""
    takers = {flag_of(name) for name, (kind, _) in INPUT_OPTIONS.items() if kind == "EXPR"}
    takers |= {"--keep", "--reference"}
    joined: list[str] = []
    for word in words:
        is_signed = word[:1] == "-" and word[:2] != "--" and word not in ("-h", "-o")
        joined.append(f"{joined.pop()}={word}" if is_signed and takers & {*joined[-1:]} else word)
    return joined


def add_force(parser: Any) -> None:
    parser.add_argument("--force", action="store_true", help="replace an existing output")


def add_retry_policy(parser: Any) -> None:
    add = parser.add_argument
    text = "of a remote read whose failure may pass (default: %(default)s)"
    add("--retries", type=int, default=DEFAULT_RETRIES, metavar="N", help=text)
    text = "how long a server may stay silent (default: %(default)g)"
    add("--timeout", type=float, default=DEFAULT_TIMEOUT, metavar="SECONDS", help=text)


def add_window(parser: argparse.ArgumentParser) -> None:
    text = "a vertex this close to truth is right (default: 1)"
    parser.add_argument("--window", type=float, default=1.0, metavar="MM", help=text)


def add_batch(parser: argparse.ArgumentParser) -> None:
    """Files, settings, and how to read and run them."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="path, glob, folder, @list, URL or fileset"
    )
    parser.add_argument("--config", metavar="JSON", help="a settings file, as tune writes it")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a setting, as in power=2 or fsmw.fraction=0.2; repeatable",
    )
    add_input(parser)
    group = parser.add_argument_group("running")
    add = group.add_argument
    add("--workers", type=int, metavar="N", help="local cores to use (default: all allowed)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    add("--chunk-size", type=int, metavar="EVENTS", help="default: about 12 MB of input")
    add("--skip-bad-files", action="store_true", help="leave out and list files that fail")
    add("--resume", action="store_true", help="reuse the finished work of an interrupted run")
    add("--work-dir", metavar="FOLDER", help="where that work is kept (default: by the output)")
    add("--entries", metavar="START:STOP", help="only these events, counted over all inputs")
    add("--job", metavar="I/N", help="the I-th of N contiguous shares, with I from 0")
    add_retry_policy(group)
    add_force(group)


def input_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in INPUT_OPTIONS}


def retry_policy(arguments: argparse.Namespace) -> RetryPolicy:
    return RetryPolicy(arguments.retries, arguments.timeout)


def batch_options(arguments: argparse.Namespace) -> dict[str, Any]:
    running = {name: getattr(arguments, name) for name in _RUNNING}
    return input_options(arguments) | running | {"progress": sys.stderr.isatty()}


@contextlib.contextmanager
def batch(
    arguments: argparse.Namespace, outputs: Sequence[str | None]
) -> Iterator[tuple["Sources", dict[str, Any]]]:
    """The input files and the keyword options, once the outputs are known to be safe to write.

    Finished chunks are kept until the block has written those outputs.
    """
    from zvertex._io.files.sources import expand
    from zvertex._run.options import split
    from zvertex._run.work_folder import work_folder_beside, work_folder_for

    options = batch_options(arguments)
    request, running = split(options)
    sources = expand(arguments.files, running.retry_policy, running.friend)
    inputs = [*sources.all_paths(), *filter(None, [arguments.config, request.own_layout])]
    wanted = check_outputs(outputs, force=arguments.force, inputs=inputs)
    store = work_folder_for(running.work_dir, running.event_range.job)
    store = store or (work_folder_beside(wanted[0]) if wanted else None)
    with store.held() if store else contextlib.nullcontext():
        yield sources, options | {"work_dir": store}


def assignment(flag: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not value.strip():
        raise UsageError(f"{flag} takes NAME=VALUE, not {text!r}.")
    return name.strip().replace("-", "_"), value.strip()


def value_of(text: str) -> Any:
    """A number, true, false or none; otherwise the text itself."""
    word = text.strip().lower()
    if word in ("true", "false", "null", "none"):
        return json.loads(word.replace("none", "null"))
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return text


def parts_of_change(change: str) -> tuple[str, str, str]:
    """The method ("" if none is named), setting and value of one --set."""
    target, text = assignment("--set", change)
    owner, _, name = target.rpartition(".")
    return owner, name, text


def with_changes(config: "Config", changes: Sequence[str], methods: Iterable[str]) -> "Config":
    """Apply --set. A bare name goes to each of `methods` that has such a setting."""
    from zvertex._finders.config import Config

    current = {method: config.settings(method) for method in methods}
    changed = dict(config.methods)
    for change in changes:
        owner, name, text = parts_of_change(change)
        if owner and owner not in current:
            raise UsageError(
                f"--set {change}: {owner!r} is not being run.{suggest(owner, current)}"
            )
        candidates = [owner] if owner else list(current)
        targets = [method for method in candidates if name in current[method]]
        if not targets:
            known = dict.fromkeys(key for method in candidates for key in current[method])
            raise UsageError(f"--set {change}: there is no setting {name!r}.{suggest(name, known)}")
        for method in targets:
            current[method][name] = value_of(text)
            changed[method] = current[method]
    return Config(changed, config.tuning, config.calibration)
