"""Products, curves and steps: a shortlist from cheap scores, then forward selection by exact ones."""

import numpy as np

from vbmi_cli.engine.design.features import Built
from vbmi_cli.engine.design.sample import thin
from vbmi_cli.engine.selection.search.context import Found, SearchContext
from vbmi_cli.engine.selection.search.forward import select_terms
from vbmi_cli.engine.selection.search.rough_scores import bend_scores, product_scores
from vbmi_cli.engine.tuning import TUNING

_ROWS_FOR_MEANS = 1000


def find_terms(context: SearchContext, max_new: int) -> list[Found]:
    """The evident terms, and then, on less evidence, those that they give reason to expect."""
    if max_new <= 0:
        return []
    products, curvature, count = _products(context)
    numbers = [k for k in context.ranked if context.known.linear[context.factors[k]]]
    scanned = dict.fromkeys(
        numbers[: TUNING.search.scanned_numbers]
        + sorted(numbers, key=lambda k: -curvature[k])[: TUNING.search.scanned_numbers]
    )
    bends = {term: z for k in scanned for term, z in _bends(context, int(context.factors[k]))}
    suspects = _moderated(context, context.target.dispersion.tolist())
    thresholds = {
        term: threshold
        for rough, tests in ((products, count), (bends, TUNING.search.tests_per_number * len(numbers)))
        for threshold in [context.threshold(tests * len(context.outputs))]
        for term, z in rough.items()
        if z > TUNING.search.rough_share * threshold
    }
    thresholds |= dict.fromkeys(suspects, context.threshold(len(suspects)))
    found = select_terms(context, thresholds, [], max_new)

    # Where a factor moderates one effect it changes the others' partial effects too. And the data seldom tell
    # a hinge from a parabola, so a model with one holds both, and its draws carry the doubt.
    terms = [each.term for each in found if isinstance(each.term, Built)]
    moderators = {
        f for t in terms if t.operation == "product" and t.first != t.second for f in (t.first, t.second)
    }
    related = dict.fromkeys(_moderated(context, sorted(moderators)), context.related_threshold)
    related |= {_product(t.first, t.first): 1e-6 for t in terms if t.operation in ("above", "below")}
    return found + select_terms(context, related, terms, min(TUNING.search.max_related, max_new - len(found)))


def _moderated(context: SearchContext, moderators: list[int]) -> list[Built]:
    """Their products with the strongest factors."""
    owners, partners = (
        context.known.owners,
        context.factors[context.ranked[: TUNING.search.related_partners]].tolist(),
    )
    return [_product(a, b) for a in moderators for b in partners if owners[a] != owners[b]]


def _product(a: int, b: int) -> Built:
    return Built("product", min(a, b), max(a, b), TUNING.search.factor_limit)


def _products(context: SearchContext) -> tuple[dict[Built, float], np.ndarray, int]:
    """The likeliest products with their |z|, each factor's |z| as a square, and the number that were tried.

    The strongest factors are the anchors, and each is tried with every factor. On a narrow file all are
    anchors.
    """
    factors, design = context.factors[context.ranked], context.sample.design
    affordable = int(TUNING.search.product_budget / (len(factors) * len(context.rows) * len(context.outputs)))
    anchors = min(max(TUNING.search.fewest_anchors, affordable), len(factors))
    centres = (
        design.take(factors, thin(context.rows, _ROWS_FOR_MEANS))
        .clip(-TUNING.search.factor_limit, TUNING.search.factor_limit)
        .mean(axis=1)
    )
    z = product_scores(design, factors, centres, anchors, context.rows, context.residuals, context.weights)
    owners, curvature = context.known.owners[factors], np.zeros(len(factors))
    z[:, :-1][owners[:, None] == owners[:anchors]] = 0
    z[:, -1] *= context.known.numeric[factors]
    curvature[context.ranked], count = z[:, -1], z.size - anchors**2 // 2
    best = np.flatnonzero(z > TUNING.search.rough_share * context.threshold(count * len(context.outputs)))
    rows, columns = np.divmod(
        best[np.argsort(-z.flat[best], kind="stable")][: TUNING.search.product_shortlist], anchors + 1
    )
    terms = map(
        _product, factors[rows].tolist(), factors[np.where(columns < anchors, columns, rows)].tolist()
    )
    return dict(zip(terms, z[rows, columns].tolist(), strict=True)), curvature, count


def _bends(context: SearchContext, feature: int) -> list[tuple[Built, float]]:
    """A number's best step and best hinge, each judged beside its straight line, from sums within bins."""
    key, design = (context.target.level, feature), context.sample.design
    if key not in context.known.bins:
        values = design.values(feature, np.arange(design.rows))
        edges = np.unique(values)
        if len(edges) > TUNING.search.max_knots:
            edges = np.unique(
                np.sort(values)[
                    np.arange(TUNING.search.quantile_knots) * len(values) // TUNING.search.quantile_knots
                ]
            )
        context.known.bins[key] = edges, (edges.searchsorted(values, "right") - 1).astype(np.uint8)
    edges, codes = context.known.bins[key]
    values = design.values(feature, context.rows)
    z = bend_scores(
        codes, edges, TUNING.search.rows_beside_knot, context.rows, values, context.residuals, context.weights
    )
    if z.max() < 0:
        return []
    step, knot = edges[z.argmax(axis=1)].tolist()
    terms = (
        Built("step", feature, constant=step),
        Built("above" if knot > 0 else "below", feature, constant=knot),
    )
    return list(zip(terms, z.max(axis=1).tolist(), strict=True))
