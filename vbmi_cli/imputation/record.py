"""One imputation, under the names of the survey's columns, and its stored form."""

import io
import json
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vbmi_cli.survey.data import Fill

Predictor = tuple[str, float, float]  # its name, inclusion probability and coefficient


class ModelRecord(NamedTuple):
    """A variable's model as its last visit left it."""

    icc: float
    converged: bool
    failed: bool
    unordered: bool  # an ordinal variable that broke proportional odds, and was modelled as a nominal one
    predictors: list[Predictor]  # from the warm-up, so the same in every imputation


@dataclass(frozen=True)
class Imputation:
    index: int
    fill: Fill
    traces: np.ndarray  # (len(fill), sweeps, 2): the mean and standard deviation of the imputed cells
    models: dict[str, ModelRecord]

    def to_bytes(self) -> bytes:
        """Three arrays in NumPy's format, one after another: a JSON header, every cell, and the traces."""
        sizes = {name: len(cells) for name, cells in self.fill.items()}
        header = json.dumps({"index": self.index, "sizes": sizes, "models": self.models}).encode()
        buffer = io.BytesIO()
        for array in (
            np.frombuffer(header, np.uint8),
            np.concatenate([[], *self.fill.values()]),
            self.traces,
        ):
            np.save(buffer, array, allow_pickle=False)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Imputation":
        buffer = io.BytesIO(data)
        text, cells, traces = (np.load(buffer, allow_pickle=False) for _ in range(3))
        header = json.loads(text.tobytes())
        ends = np.cumsum(list(header["sizes"].values()), dtype=int)
        fill = dict(zip(header["sizes"], np.split(cells, ends), strict=False))
        return cls(
            header["index"], fill, traces, {name: ModelRecord(*m) for name, m in header["models"].items()}
        )
