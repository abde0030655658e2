"""What a scenario is made of."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit, logit


@dataclass
class Study:
    complete: pd.DataFrame
    deleted: dict[str, np.ndarray]
    analyses: list[dict]
    quantities: list[str]  # terms of the pooled table; "means/" marks one from the table of means
    variables: dict[str, str | dict] = field(default_factory=dict)
    design: dict = field(default_factory=dict)  # further keys of the spec
    ids: tuple[str, ...] = ()  # columns that only those keys name
    analysed: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame.copy  # adds the analyst's own columns


SCENARIOS: dict[str, Callable[[np.random.Generator], Study]] = {}


def scenario(function: Callable[[np.random.Generator], Study]) -> Callable[[np.random.Generator], Study]:
    SCENARIOS[function.__name__] = function
    return function


class World:
    """Clusters of the given sizes, and predictors x1, x2, ... that share a common factor."""

    def __init__(self, rng: np.random.Generator, sizes: np.ndarray | list[int], predictors: int = 12) -> None:
        self.rng = rng
        self.site = np.repeat(np.arange(len(sizes)), sizes)
        common = self.noise()
        self.x = [None] + [0.5 * common + self.noise(0.75**0.5) for _ in range(predictors)]

    def noise(self, deviation: float = 1.0) -> np.ndarray:
        return self.rng.normal(0, deviation, len(self.site))

    def effect(self, deviation: float, units: np.ndarray | None = None) -> np.ndarray:
        units = self.site if units is None else units
        return self.rng.normal(0, deviation, units[-1] + 1)[units]

    def choice(self, log_odds: list[np.ndarray]) -> np.ndarray:
        return (np.array(log_odds) + self.rng.gumbel(size=np.shape(log_odds))).argmax(axis=0).astype(float)

    def event(self, log_odds: np.ndarray) -> np.ndarray:
        return (self.rng.random(len(self.site)) < expit(log_odds)).astype(float)

    def lose(self, share: float, cause: np.ndarray) -> np.ndarray:
        """About this share of the rows, more often where `cause` is high."""
        return self.event(1.15 * logit(share) + 0.8 * (cause - cause.mean()) / cause.std()) == 1

    def table(self, **columns: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"site": self.site} | {f"x{k}": x for k, x in enumerate(self.x) if k} | columns)


def regression(formula: str, **more: str) -> list[dict]:
    return [{"name": "main", "formula": formula, **more}]
