"""The search's scores, each beside a plain version."""

from types import SimpleNamespace

import numpy as np
import pytest

from vbmi_cli.engine.design.features import Built
from vbmi_cli.engine.kernels.rows.storage import Design
from vbmi_cli.engine.model.fit import ROW, Selected
from vbmi_cli.engine.selection.search.forward import select_terms
from vbmi_cli.engine.selection.search.rough_scores import bend_scores, product_scores
from vbmi_cli.engine.tuning import TUNING


@pytest.fixture
def data(rng):
    """Features with long tails, some of their rows, and two outputs' residuals and weights in those."""
    matrix, rows = rng.standard_t(3, (9, 1500)).astype(np.float32), np.flatnonzero(rng.random(1500) < 0.8)
    matrix[0] = 1
    return (
        matrix,
        rows,
        rng.normal(size=(2, len(rows))).astype(np.float32),
        rng.uniform(0.5, 2, (2, len(rows))).astype(np.float32),
    )


@pytest.mark.parametrize("anchors", [2, 7])
def test_products_and_squares(data, rng, anchors):
    matrix, rows, residuals, weights = data
    factors, centres = np.array([8, 1, 2, 7, 4, 5, 6]), rng.normal(0, 0.1, 7).astype(np.float32)
    x = (
        matrix[factors][:, rows].clip(-TUNING.search.factor_limit, TUNING.search.factor_limit).astype(float)
        - centres[:, None]
    )
    products = x[:, None] * x[:anchors] * np.tri(7, anchors, -1)[:, :, None]
    terms = np.concatenate([products, (x**2 - (x**2).mean(axis=1, keepdims=True))[:, None]], axis=1)
    z = np.abs(terms @ residuals.T) / np.sqrt(terms**2 @ (weights + residuals**2).T / 2 + 1e-9)
    found = product_scores(Design.of(matrix), factors, centres, anchors, rows, residuals, weights)
    np.testing.assert_allclose(found, z.max(axis=2), atol=1e-4)


def remainders(terms, model, weights):
    root = np.sqrt(weights)
    return terms - np.linalg.lstsq((model * root).T, (terms * root).T, rcond=None)[0].T @ model


def test_steps_and_hinges(data):
    matrix, rows, residuals, weights = data
    edges, codes = np.unique(matrix[1].round(), return_inverse=True)
    x = edges[codes[rows]].astype(float)
    below = (x < edges[:, None]).sum(axis=1)
    allowed = (below >= 20) & (len(x) - below >= 20)
    found = bend_scores(codes.astype(np.uint8), edges, 20, rows, x.astype(np.float32), residuals, weights)
    assert 3 < allowed.sum() < len(edges) and (found[:, ~allowed] == -1).all()
    for z, shapes in zip(found, (1.0 * (x >= edges[:, None]), (x - edges[:, None]).clip(0)), strict=True):
        bent = [remainders(shapes[allowed], np.stack([x**0, x]), w) for w in weights]
        expected = [
            np.abs(u @ r) / np.sqrt(u**2 @ w) for u, r, w in zip(bent, residuals, weights, strict=True)
        ]
        np.testing.assert_allclose(z[allowed], np.max(expected, axis=0), atol=1e-4)


def test_forward_selection_scores_each_term_beside_those_chosen_before(data):
    matrix, rows, residuals, weights = data
    terms = [Built("product", a, b, TUNING.search.factor_limit) for a in range(1, 5) for b in range(a, 5)]
    x = matrix[:5, rows].astype(float)
    columns = np.array(
        [
            x[t.first].clip(-TUNING.search.factor_limit, TUNING.search.factor_limit)
            * x[t.second].clip(-TUNING.search.factor_limit, TUNING.search.factor_limit)
            for t in terms
        ]
    )
    residuals += 0.1 * weights * [columns[1] + columns[4], 0.7 * columns[8]]
    selected = Selected(np.array([[ROW, 0, 0]]), np.ones(1), np.ones(1))
    context = SimpleNamespace(
        fit=SimpleNamespace(selected=selected),
        sample=SimpleNamespace(design=Design.of(matrix), clusters=np.zeros(1500, int)),
        rows=rows,
        residuals=residuals.copy(),
        weights=weights,
        gain=1.0,
    )
    found = select_terms(context, dict.fromkeys(terms, 3.0), [], 10)
    assert {each.term for each in found} == {terms[k] for k in (1, 4, 8)}
    for each in found:
        best, rests = terms.index(each.term), [remainders(columns, x, w) for w in weights]
        z = [
            np.abs(u @ r) / np.sqrt(np.maximum(u**2 @ w, u**2 @ r**2) + 1e-6)
            for u, r, w in zip(rests, residuals, weights, strict=True)
        ]
        assert (each.z, best) == (pytest.approx(np.max(z), rel=1e-3), np.max(z, axis=0).argmax())
        for u, r, w in zip(rests, residuals, weights, strict=True):
            r -= u[best] * w * (u[best] @ r) / (u[best] ** 2 @ w)
        x = np.vstack([x, columns[best]])
