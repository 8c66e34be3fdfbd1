"""The finder's settings. docs/reference/multivertex.md describes them."""

from functools import partial

from zvertex._base import checks
from zvertex._finders.multivertex.networks import RANKING, VETTING
from zvertex._finders.parameters import Parameter, Settings, not_negative, positive
from zvertex._kernels.multivertex.event_data import KernelSettings
from zvertex._kernels.multivertex.find import Model


def _within(name: str, default: float, low: float, high: float) -> Parameter:
    """The limits keep the kernel's float32 from overflowing."""
    return Parameter(name, default, partial(checks.number, at_least=low, at_most=high))


PARAMETERS = (
    Parameter("min_pt", 0.0, not_negative),
    _within("beam_width", 0.0125, 1e-4, 10),
    _within("beam_length", 50.0, 1e-2, 1e4),
    _within("track_error_scale", 1.0, 1e-3, 1e3),
    _within("error_floor", 0.003, 0, 100),
    _within("resolution_constant", 0.0224, 0, 100),
    _within("resolution_scattering", 0.047, 0, 100),
    _within("displaced_significance", 3.5, 1, 100),
    _within("background", 1.0, 1e-3, 1e3),
    _within("reach", 1.5, 1e-2, 1e3),
    _within("seed_separation", 1.5, 0.5, 10),
    _within("split_gain", 1.5, 0, 1e3),
    _within("min_odds", 2.3, 0, 1e6),
    Parameter("window", 1.0, positive),
    _within("error_scale", 1.08, 1e-3, 1e3),
    Parameter(VETTING.name, {}, VETTING.check),
    Parameter(RANKING.name, {}, RANKING.check),
)


def model_of(settings: Settings) -> Model:
    return Model(
        KernelSettings(*(float(settings[name]) for name in KernelSettings._fields)),
        VETTING.packed(settings[VETTING.name]),
        RANKING.packed(settings[RANKING.name]),
    )
