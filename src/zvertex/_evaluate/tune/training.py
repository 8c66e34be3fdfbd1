"""What `tune` asks of a method that learns its settings instead of scanning them."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np

from zvertex._arrays.events import Events
from zvertex._evaluate.scores.pairing import Match
from zvertex._finders.method import Method
from zvertex._finders.parameters import Settings
from zvertex._run.chunks import Result
from zvertex._types import Array, Doubles


@dataclass(frozen=True)
class TrainingSample:
    """A chunk's events with truth. A learner bounds its memory by taking `uniforms < share`."""

    events: Events
    folds: Array
    uniforms: Doubles
    worst: Doubles  # the miss that each event is charged if it gets no vertex

    @property
    def weights(self) -> Doubles | None:
        """Of any scale and sign. `for_likelihood` prepares those that a learner has gathered."""
        return self.events.numbers("weight")

    def weights_or_ones(self, events: Array) -> Doubles:
        return (np.ones(len(self.events)) if self.weights is None else self.weights)[events]


@dataclass(frozen=True)
class Training(abc.ABC):
    """Its repr must hold everything that shapes `gather`, since finished chunks are reused."""

    method: str
    settings: Settings  # to start from
    window: float
    n_events: int  # about as many as all samples hold together
    match: Match  # of all vertices, for a method that finds them
    spurious_rate: float | None  # that the user wants of them
    scanned: tuple[Settings, ...] = ()  # what a scan chose without each fold, and last from all

    reads: ClassVar[tuple[str, ...]] = ()  # quantities beyond truth and those of the method
    follows_a_scan: ClassVar[bool] = False  # whether its plain settings can be scanned first
    least_sample: ClassVar[int]  # it takes every event of an input with no more than these

    @abc.abstractmethod
    def gather(self, sample: TrainingSample) -> Result:
        """Runs on a worker. Arrays named "sum ..." add up over chunks; others are concatenated."""

    @abc.abstractmethod
    def conclude(
        self, gathered: Result, again: Callable[[Self], Result]
    ) -> tuple[Settings, dict[str, Any]]:
        """The settings and their record. `again` reads the input again, for another training."""


def learner_of(method: Method) -> type[Training]:
    found: type[Training] = import_module(f"zvertex._evaluate.learners.{method.learner}").Learner
    return found
