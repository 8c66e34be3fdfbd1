"""`python -m zvertex._compiling.worker FOLDER LABEL METHOD...` compiles for one processor."""

import sys
from pathlib import Path

from zvertex._compiling.exercise import exercise, exercise_readers
from zvertex._finders.registry import method_named
from zvertex._jit.cache import KernelCache


def main(folder: str, label: str, *methods: str) -> None:
    KernelCache.being_filled = Path(folder)
    try:
        exercise_readers()
        for name in methods:
            exercise(method_named(name))
            print(f"zvertex: {name} is compiled for {label}", file=sys.stderr, flush=True)
    except OSError as error:
        sys.exit(f"zvertex: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main(*sys.argv[1:])
