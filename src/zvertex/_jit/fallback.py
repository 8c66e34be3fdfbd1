"""Going on without a private part of numba that is missing or has changed."""

import contextlib
import logging
import operator
import threading
from collections.abc import Iterator

import numba

LAST_CHECKED = (0, 68)  # the newest numba whose source this folder was read against
IS_CHECKED: bool = numba.version_info.short <= LAST_CHECKED
REMEDY = f"Upgrade zvertex, or: pip install 'numba<{LAST_CHECKED[0]}.{LAST_CHECKED[1] + 1}'"
_first_note = threading.Lock()  # never released


@contextlib.contextmanager
def if_numba_allows() -> Iterator[None]:
    """Any failure in the block leaves it, with one note per process. What follows falls back."""
    try:
        yield
    except (OSError, MemoryError):  # these are not numba's doing
        raise
    except Exception as error:
        if _first_note.acquire(blocking=False):
            cause = f"{type(error).__name__}: {error}".partition("\n")[0]
            logging.getLogger("zvertex.compile").warning(
                f"numba {numba.__version__} differs from the releases that zvertex knows "
                f"({cause}). Results are the same to rounding, but may take longer. {REMEDY}"
            )


def require(owner: object, *names: str) -> None:
    """Raise now for attributes that would otherwise be missed late, or be set in vain."""
    operator.attrgetter(*names)(owner)
