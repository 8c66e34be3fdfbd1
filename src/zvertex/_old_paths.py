"""A pickle names its classes and functions by module. Those that moved since a release are here."""

import functools
import sys
from importlib import import_module
from types import ModuleType

MOVED = {
    "_batch.find_files.FindSummary": "_run.find_files.FindSummary",
    "_batch.find_files.find_files": "_run.find_files.find_files",
    "_batch.read.read": "_run.read.read",
    "_comparing.compare.compare": "_evaluate.compare.compare.compare",
    "_comparing.given.Given": "_evaluate.compare.result.Invocation",
    "_comparing.per_event.EventRows": "_evaluate.compare.accumulator.EventRows",
    "_comparing.result.Comparison": "_evaluate.compare.result.Comparison",
    "_comparing.result.Display": "_evaluate.compare.result.EventDisplay",
    "_display.table.Table": "_base.display.Table",
    "_errors.DataError": "_base.errors.DataError",
    "_errors.UsageError": "_base.errors.UsageError",
    "_errors.ZvertexError": "_base.errors.ZvertexError",
    "_errors.ZvertexWarning": "_base.errors.ZvertexWarning",
    "_rdataframe.define.define": "_run.rdataframe.define.define",
    "_scoring.claims.Calibration": "_evaluate.scores.uncertainties.ConfidenceBins",
    "_scoring.claims.Pulls": "_evaluate.scores.uncertainties.Pulls",
    "_scoring.cores.FineBins": "_evaluate.scores.core_width.FineBins",
    "_scoring.shares.Shares": "_evaluate.scores.efficiency.EfficiencySums",
    "_scoring.signal.Difference": "_evaluate.scores.signal.Difference",
    "_scoring.signal.Scores": "_evaluate.scores.signal.Scores",
    "_scoring.vertices.VertexScores": "_evaluate.scores.vertices.VertexScores",
    "_simulation.toy.simulate": "_evaluate.toy.simulate",
    "_tuning.result.Tuning": "_evaluate.tune.tune.Tuning",
    "_tuning.tune.tune": "_evaluate.tune.tune.tune",
}


def _look_up(old_module: str, name: str) -> object:
    if (path := MOVED.get(f"{old_module}.{name}")) is None:
        raise AttributeError(f"module 'zvertex.{old_module}' has no attribute {name!r}")
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"zvertex.{module}"), name)


def register() -> None:
    """Stand-ins for the old modules and their folders. They import nothing until they are asked."""
    modules = {path.rpartition(".")[0] for path in MOVED}
    for name in modules | {module.partition(".")[0] for module in modules}:
        sys.modules[f"zvertex.{name}"] = stand_in = ModuleType(f"zvertex.{name}")
        vars(stand_in)["__getattr__"] = functools.partial(_look_up, name)
