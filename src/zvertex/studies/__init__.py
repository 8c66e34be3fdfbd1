"""The studies of Bickel & Frühwirth (arXiv:math/0505419), beside the values that they printed."""

from zvertex.studies._run import NAMES, run
from zvertex.studies._study import Study

__all__ = ["NAMES", "Study", "run"]
