import numpy as np
import pytest

from vbmi_cli.engine.design.nesting import Nesting
from vbmi_cli.engine.design.sample import Sample
from vbmi_cli.engine.kernels.rows.storage import Design
from vbmi_cli.engine.model.posterior import LINEAR_SLAB, Prior
from vbmi_cli.engine.problem import Options
from vbmi_cli.engine.selection.working_set import Screen


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def make_sample():
    """A sample whose features are the intercept and then `columns`. `clusters` is sorted, from 0."""

    def make(columns, clusters, outcome, outer=()):
        design = np.array([np.ones(len(clusters)), *columns], np.float32)
        starts = tuple(units.searchsorted(np.arange(units[-1] + 2)) for units in (*outer, clusters))
        sums = np.add.reduceat(design.astype(float), starts[-1][:-1], axis=1).T.copy()
        return Sample(Design.of(design), Nesting(starts), sums, np.asarray(outcome, np.float32))

    return make


@pytest.fixture
def linear_model():
    """A quadratic and its prior. The response follows the terms, whose first `width` have random effects."""

    def make(sample, precision, width, slab=LINEAR_SLAB, effect_scale=1.0, **more):
        rows, terms = sample.fit_rows, np.arange(len(precision))
        data = sample.linear_model(terms, terms[:width], len(terms), rows, np.ones(len(rows)))
        varying = np.ones((sample.nesting.depth, 1, width), bool)
        return data, Prior(
            slab, np.asarray(precision, float), sample.nesting.tree, varying, effect_scale, **more
        )

    return make


@pytest.fixture
def cells():
    """A design as a plain matrix, read without any kernel."""

    def decode(design):
        rows = [
            (design.codes[place].astype(np.float32) - zero) * step if step else design.numbers[place]
            for place, (zero, step) in zip(design.places, design.grids, strict=True)
        ]
        return np.array(rows, float)[:, : design.rows]

    return decode


@pytest.fixture
def screen(cells):
    return lambda target, sample: Screen(
        target, sample, Options(True, 1, 1, 0, False, 64), cells(sample.design).var(axis=1)
    )
