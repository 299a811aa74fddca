"""What can be asked of an output. A new statistic is one subclass, marked `@registered`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from desgrad._analysis.linear import Linear, average
from desgrad._analysis.sample import Sample

# What evidence is for. IPA can hold for the mean alone, when customers only change places.
FOR_MEAN, FOR_DISTRIBUTION, FOR_VALUES = PURPOSES = ("mean", "distribution", "values")
BY_TIME = " by time"  # after a purpose, for evidence with times, if that takes another engine


class Cdf(Protocol):
    """An output's distribution, where an estimator knows it better than a sample shows it."""

    def at(self, y: float) -> tuple[Linear, Linear]:
        """P(L <= y) and the density, which come from one pass over the sample."""

    def quantile(self, p: float) -> float: ...


@dataclass(frozen=True)
class Statistic(ABC):
    name: ClassVar[str]  # of the method of Output that gives it
    purpose: ClassVar[str] = FOR_DISTRIBUTION
    limits: ClassVar[tuple[float, float]] = (-np.inf, np.inf)  # which its interval keeps within
    has_gradient: ClassVar[bool] = True

    at: float = np.nan  # the threshold or the level, if it has one
    widest: float | None = field(default=None, kw_only=True)  # caps an automatic bandwidth

    @classmethod
    def checked(cls, at: Any) -> float:
        """The point that a user gave, if it is one that this statistic can have."""
        return at

    def __call__(self, sample: Sample) -> Linear:
        return self.of(
            sample if self.widest is None else replace(sample, widest_bandwidth=self.widest)
        )

    @abstractmethod
    def title(self, output: str) -> str: ...

    @abstractmethod
    def of(self, sample: Sample) -> Linear:
        """The statistic and its gradient, with each unit's share of their errors."""

    def of_cdf(self, cdf: Cdf) -> Linear | None:
        """The same with no kernel, if a few points of the distribution give it."""
        return None

    def breaks_between(self, one: Sample, other: Sample, between: Sample) -> bool:
        """Whether it is known to have a jump or a kink between two paired runs at moved
        parameters. `between` is the run at the given ones, which may be longer."""
        return False


STATISTICS: dict[str, type[Statistic]] = {}
Kind = TypeVar("Kind", bound=type[Statistic])


def registered(kind: Kind) -> Kind:
    """Offer a statistic on every Output, and so to `compare` and in objectives."""
    STATISTICS[kind.name] = kind
    return kind


@registered
class Mean(Statistic):
    name, purpose = "mean", FOR_MEAN

    def title(self, output: str) -> str:
        return f"mean of {output}"

    def of(self, sample: Sample) -> Linear:
        return average(sample, sample.values, sample.slopes)


MEAN = Mean()
