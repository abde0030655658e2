import numpy as np
import pytest
from numpy.testing import assert_allclose

from vbmi_cli.report.distributions import compare
from vbmi_cli.survey.data import Column


def column(kind="continuous", **details):
    return Column("x", kind, np.empty(0), np.empty(0, bool), **details)


def test_a_histogram_has_round_edges_and_open_ends():
    observed = np.append(np.linspace(10.5, 99.5, 1000), 123456.7)
    shown = compare(column(), observed, np.full(10, 52.0), m=2)
    assert shown.labels == ["<15", *map(str, range(15, 95, 5)), "95+"]
    assert shown.observed.sum() == pytest.approx(1)
    assert shown.imputed[shown.labels.index("50")] == 1
    assert shown.distance == pytest.approx((observed >= 55).mean())


def test_small_whole_numbers_get_a_bar_each():
    shown = compare(column("count"), np.repeat([0.0, 1, 2, 3, 9], [50, 30, 3, 16, 1]), np.ones(5), m=1)
    assert shown.labels == ["0", "1", "2", "3+"]
    assert_allclose(shown.observed, [0.5, 0.3, np.nan, 0.17])


def test_rare_levels_are_not_named():
    levels = column("nominal", levels=("a", "b", "c", "d"), level_labels=("Arts", "", "", ""))
    shown = compare(levels, np.repeat([0.0, 1, 2, 3], [60, 3, 33, 4]), np.array([0.0, 0, 0, 1, 2]), m=1)
    assert shown.labels == ["a Arts", "c", "2 rarer levels"]
    assert_allclose([shown.observed, shown.imputed], [[0.6, 0.33, 0.07], [0.6, 0.2, 0.2]])


def test_four_imputed_cells_are_not_drawn_however_many_imputations():
    assert compare(column(), np.arange(100.0), np.arange(40.0), m=10) is None


@pytest.mark.parametrize("scale", [0, 1e-8, 1, 1e9])
def test_any_scale(scale):
    values = scale * np.linspace(-1, 1, 2000)
    shown = compare(column(), values, values, m=1)
    assert len(set(shown.labels)) == len(shown.labels) <= 20
    assert shown.distance == 0
