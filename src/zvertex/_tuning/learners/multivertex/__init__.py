"""Learning the multivertex finder's settings."""

from zvertex._tuning.learners.multivertex.learner import Learner

__all__ = ["Learner"]
