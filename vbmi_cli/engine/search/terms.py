"""Products, curves and steps: a shortlist from cheap scores, then forward selection by exact ones."""

import numpy as np

from vbmi_cli.engine.basis import LIMIT, Built
from vbmi_cli.engine.sample import thin
from vbmi_cli.engine.search.clues import Clues, Found
from vbmi_cli.engine.search.forward import select_terms
from vbmi_cli.engine.search.scores import bend_scores, product_scores

_WORK = 4e7  # multiplications in the screen of products, beyond those for the fewest anchors
_ANCHORS = 6
_ROWS_FOR_MEANS = 1000
_SHORTLIST = 20
_SCANNED = 4  # numbers whose steps and hinges are tried: so many by strength, and so many by curvature
_MAX_VALUES, _QUANTILES = 100, 32
_DISTINCT_BENDS = 32  # a number's steps and hinges are so alike as to count for about this many tests
_ROUGHLY = 0.6  # of the threshold: a rough z falls short by what the model's terms share with the candidate
_SIDE = 20  # rows on each side of a step or hinge
_RELATED, _PARTNERS = 4, 4


def find_terms(clues: Clues, room: int) -> list[Found]:
    """The evident terms, and then, on less evidence, those that they give reason to expect."""
    if room <= 0:
        return []
    products, curvature, count = _products(clues)
    numbers = [k for k in clues.ranked if clues.known.linear[clues.factors[k]]]
    scanned = dict.fromkeys(numbers[:_SCANNED] + sorted(numbers, key=lambda k: -curvature[k])[:_SCANNED])
    bends = {term: z for k in scanned for term, z in _bends(clues, int(clues.factors[k]))}
    suspects = _moderated(clues, clues.target.dispersion.tolist())
    thresholds = {
        term: threshold
        for rough, tests in ((products, count), (bends, _DISTINCT_BENDS * len(numbers)))
        for threshold in [clues.threshold(tests * len(clues.outputs))]
        for term, z in rough.items()
        if z > _ROUGHLY * threshold
    }
    thresholds |= dict.fromkeys(suspects, clues.threshold(len(suspects)))
    found = select_terms(clues, thresholds, [], room)

    # Where a factor moderates one effect it changes the others' partial effects too. And the data seldom tell
    # a hinge from a parabola, so a model with one holds both, and its draws carry the doubt.
    terms = [each.term for each in found if isinstance(each.term, Built)]
    moderators = {
        f for t in terms if t.operation == "product" and t.first != t.second for f in (t.first, t.second)
    }
    related = dict.fromkeys(_moderated(clues, sorted(moderators)), clues.related_threshold)
    related |= {_product(t.first, t.first): 1e-6 for t in terms if t.operation in ("above", "below")}
    return found + select_terms(clues, related, terms, min(_RELATED, room - len(found)))


def _moderated(clues: Clues, moderators: list[int]) -> list[Built]:
    """Their products with the strongest factors."""
    owners, partners = clues.known.owners, clues.factors[clues.ranked[:_PARTNERS]].tolist()
    return [_product(a, b) for a in moderators for b in partners if owners[a] != owners[b]]


def _product(a: int, b: int) -> Built:
    return Built("product", min(a, b), max(a, b), LIMIT)


def _products(clues: Clues) -> tuple[dict[Built, float], np.ndarray, int]:
    """The likeliest products with their |z|, each factor's |z| as a square, and the number that were tried.

    The strongest factors are the anchors, and each is tried with every factor. On a narrow file all are
    anchors.
    """
    factors, design = clues.factors[clues.ranked], clues.sample.design
    affordable = int(_WORK / (len(factors) * len(clues.rows) * len(clues.outputs)))
    anchors = min(max(_ANCHORS, affordable), len(factors))
    centres = design.take(factors, thin(clues.rows, _ROWS_FOR_MEANS)).clip(-LIMIT, LIMIT).mean(axis=1)
    z = product_scores(design, factors, centres, anchors, clues.rows, clues.residuals, clues.weights)
    owners, curvature = clues.known.owners[factors], np.zeros(len(factors))
    z[:, :-1][owners[:, None] == owners[:anchors]] = 0
    z[:, -1] *= clues.known.numeric[factors]
    curvature[clues.ranked], place = z[:, -1], max(z.size - _SHORTLIST, 0)
    best = np.flatnonzero((z >= np.partition(z, place, axis=None)[place]) & (z > 0))
    rows, columns = np.divmod(best[np.argsort(-z.flat[best], kind="stable")][:_SHORTLIST], anchors + 1)
    terms = map(
        _product, factors[rows].tolist(), factors[np.where(columns < anchors, columns, rows)].tolist()
    )
    return dict(zip(terms, z[rows, columns].tolist(), strict=True)), curvature, z.size - anchors**2 // 2


def _bends(clues: Clues, feature: int) -> list[tuple[Built, float]]:
    """A number's best step and best hinge, each judged beside its straight line, from sums within bins."""
    key, design = (clues.target.level, feature), clues.sample.design
    if key not in clues.known.bins:
        values = design.values(feature, np.arange(design.rows))
        edges = np.unique(values)
        if len(edges) > _MAX_VALUES:
            edges = np.unique(np.sort(values)[np.arange(_QUANTILES) * len(values) // _QUANTILES])
        clues.known.bins[key] = edges, (edges.searchsorted(values, "right") - 1).astype(np.uint8)
    edges, codes = clues.known.bins[key]
    values = design.values(feature, clues.rows)
    z = bend_scores(codes, edges, _SIDE, clues.rows, values, clues.residuals, clues.weights)
    if z.max() < 0:
        return []
    step, knot = edges[z.argmax(axis=1)].tolist()
    terms = (
        Built("step", feature, constant=step),
        Built("above" if knot > 0 else "below", feature, constant=knot),
    )
    return list(zip(terms, z.max(axis=1).tolist(), strict=True))
