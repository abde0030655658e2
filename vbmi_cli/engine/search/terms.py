"""Products, curves and steps: a shortlist from cheap scores, then forward selection by exact ones."""

from itertools import islice

import numpy as np

from vbmi_cli.engine.basis import LIMIT, Built
from vbmi_cli.engine.cholesky import cholesky, solve
from vbmi_cli.engine.encoding import Recipes, build
from vbmi_cli.engine.model import ROW
from vbmi_cli.engine.passes import gather
from vbmi_cli.engine.problem import INTERCEPT
from vbmi_cli.engine.search.clues import Clues, Found

_WORK = 4e7  # multiplications in the screen of products, beyond those for the fewest anchors
_ANCHORS = 6
_SHORTLIST = 20
_SCANNED = 4  # numbers whose steps and hinges are tried: so many by strength, and so many by curvature
_MAX_VALUES, _QUANTILES = 100, 32
_DISTINCT_BENDS = 32  # a number's steps and hinges are so alike as to count for about this many tests
_ROUGHLY = 0.6  # of the threshold: a rough z falls short by what the model's terms share with the candidate
_SIDE = 20  # rows on each side of a step or hinge
_RELATED, _PARTNERS = 4, 4
_KINDS = {"product": "product", "step": "step", "above": "curve", "below": "curve"}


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
    found = _select(clues, thresholds, [], room)

    # Where a factor moderates one effect it changes the others' partial effects too. And the data seldom tell
    # a hinge from a parabola, so a model with one holds both, and its draws carry the doubt.
    terms = [each.term for each in found if isinstance(each.term, Built)]
    moderators = {
        f for t in terms if t.operation == "product" and t.first != t.second for f in (t.first, t.second)
    }
    related = dict.fromkeys(_moderated(clues, sorted(moderators)), clues.related_threshold)
    related |= {_product(t.first, t.first): 1e-6 for t in terms if t.operation in ("above", "below")}
    return found + _select(clues, related, terms, min(_RELATED, room - len(found)))


def _moderated(clues: Clues, moderators: list[int]) -> list[Built]:
    """Their products with the strongest factors."""
    owners, partners = clues.known.owners, clues.factors[clues.ranked[:_PARTNERS]].tolist()
    return [_product(a, b) for a in moderators for b in partners if owners[a] != owners[b]]


def _product(a: int, b: int) -> Built:
    return Built("product", min(a, b), max(a, b), LIMIT)


def _products(clues: Clues) -> tuple[dict[Built, float], np.ndarray, int]:
    """The likeliest products with their |z|, each factor's |z| as a square, and the number that were tried.

    The strongest factors are the anchors, and each is tried with every factor: z = sum r a x over its
    standard error, from the mean of the expected and the observed r^2. On a narrow file all are anchors.
    """
    block, squared, factors = clues.block, clues.squared_block, clues.factors
    anchors = clues.ranked[: max(_ANCHORS, int(_WORK / (block.size * len(clues.outputs))))]
    z = np.zeros((len(anchors) + 1, len(factors)))
    for residuals, weights in zip(clues.residuals, clues.weights, strict=True):
        spread = (weights + np.square(residuals)) / 2
        errors = np.sqrt(squared[anchors] * spread @ squared.T + 1e-9)
        z[:-1] = np.maximum(z[:-1], np.abs(block[anchors] * residuals @ block.T) / errors)
        numeric = squared[clues.known.numeric[factors]]
        numeric -= numeric.mean(axis=1, keepdims=True)
        curvature = np.abs(numeric @ residuals) / np.sqrt(np.square(numeric) @ spread + 1e-9)
        z[-1, clues.known.numeric[factors]] = np.maximum(z[-1, clues.known.numeric[factors]], curvature)
    owners = clues.known.owners[factors]
    z[:-1][owners[anchors, None] == owners] = 0
    place = max(z.size - 2 * _SHORTLIST, 0)
    best = np.flatnonzero((z >= np.partition(z, place, axis=None)[place]) & (z > 0))
    best = best[np.argsort(-z.flat[best], kind="stable")]
    rows, columns = np.divmod(best, len(factors))
    firsts = np.where(rows < len(anchors), anchors[np.minimum(rows, len(anchors) - 1)], columns)
    terms = map(_product, factors[firsts].tolist(), factors[columns].tolist())
    shortlist = dict(zip(terms, z[rows, columns].tolist(), strict=True))
    return dict(islice(shortlist.items(), _SHORTLIST)), z[-1], z.size - len(anchors) ** 2 // 2


def _bends(clues: Clues, feature: int) -> list[tuple[Built, float]]:
    """A number's best step and best hinge, each judged beside its straight line, from sums within bins."""
    key, values = (clues.target.level, feature), clues.sample.design[feature]
    if key not in clues.known.bins:
        edges = np.unique(values)
        if len(edges) > _MAX_VALUES:
            edges = np.unique(np.sort(values)[np.arange(_QUANTILES) * len(values) // _QUANTILES])
        clues.known.bins[key] = edges, (edges.searchsorted(values, "right") - 1).astype(np.uint8)
    edges, codes = clues.known.bins[key]
    codes = codes[clues.rows]
    counts = np.bincount(codes, minlength=len(edges))
    x = np.bincount(codes, values[clues.rows], len(edges)) / np.maximum(counts, 1)
    below = counts.cumsum() - counts
    places = np.flatnonzero((below >= _SIDE) & (len(codes) - below >= _SIDE) & (counts > 0))
    if not len(places):
        return []
    shapes = np.stack([np.arange(len(edges)) >= places[:, None], np.maximum(x - edges[places, None], 0)])
    line, z = np.stack([np.ones(len(edges)), x]), np.zeros(shapes.shape[:2])
    for residuals, weights in zip(clues.residuals, clues.weights, strict=True):
        totals, information = (np.bincount(codes, each, len(edges)) for each in (residuals, weights))
        bent = shapes - shapes @ (line * information).T @ np.linalg.pinv(line * information @ line.T) @ line
        z = np.maximum(z, np.abs(bent @ totals) / np.sqrt(np.square(bent) @ information + 1e-6))
    step, knot = edges[places[z.argmax(axis=1)]].tolist()
    terms = (
        Built("step", feature, constant=step),
        Built("above" if knot > 0 else "below", feature, constant=knot),
    )
    return list(zip(terms, z.max(axis=1).tolist(), strict=True))


def _select(clues: Clues, thresholds: dict[Built, float], held: list[Built], room: int) -> list[Found]:
    """Forward selection. With u a candidate less its weighted regression on the model, z = sum r u over the
    root of the larger of sum w u^2 and sum r^2 u^2. The best joins the model, and r loses its part.
    """
    candidates = [term for term in thresholds if term not in held]
    if not candidates or room <= 0:
        return []
    model, columns = _columns(clues, candidates, held)
    remainders = []
    for weights in clues.weights:
        weighted = model * weights
        gram = (weighted @ model.T).astype(np.float64)
        factor = cholesky(gram, 1e-5 * gram.diagonal() + 1e-9)
        remainders.append(columns - solve(factor, weighted @ columns.T).T.astype(np.float32) @ model)
    floors = 1e-3 * np.square(columns) @ clues.weights.T + 1e-9  # a candidate that the model holds scores 0

    found: list[Found] = []
    while len(found) < room:
        z = np.zeros(len(candidates))
        for u, r, w, floor in zip(remainders, clues.residuals, clues.weights, floors.T, strict=True):
            expected, observed = np.stack([w, r * r]) @ np.square(u).T
            errors = np.sqrt(np.maximum(expected, observed) + 1e-9)
            z = np.maximum(z, np.abs(u @ r) / errors * (expected > floor))
        z *= z >= [thresholds[term] for term in candidates]
        if not z[best := int(z.argmax())]:
            break
        term = candidates[best]
        kind = "curve" if term.first == term.second else _KINDS[term.operation]
        found.append(Found(kind, term, float(z[best]) * clues.gain))
        for u, r, w in zip(remainders, clues.residuals, clues.weights, strict=True):
            chosen, weighted = u[best].copy(), u[best] * w
            information = weighted @ chosen + np.float32(1e-9)
            r -= weighted * (chosen @ r / information)
            u -= np.outer(u @ weighted / information, chosen)
    return found


def _columns(clues: Clues, candidates: list[Built], held: list[Built]) -> tuple[np.ndarray, np.ndarray]:
    """In the search's rows: the model, with the candidates' factors and the `held`; and the candidates."""
    selected, terms = clues.fit.selected, held + candidates
    assert selected is not None
    chosen = zip(selected.keys, selected.inclusion, strict=True)
    features = {feature for (place, _, feature), inclusion in chosen if place == ROW and inclusion > 0.5}
    order = sorted(features.union([INTERCEPT], *((term.first, term.second) for term in terms)))
    block = np.zeros((len(order) + len(terms), len(clues.rows)), np.float32)
    block[: len(order)] = gather(clues.sample.design, np.array(order), clues.rows)
    local = [Built(t.operation, order.index(t.first), order.index(t.second), t.constant) for t in terms]
    recipes, rows = Recipes.of(list(enumerate(local, len(order)))), np.arange(len(clues.rows))
    build(block, np.zeros((1, len(block))), np.zeros_like(rows), *recipes, rows)
    return block[: -len(candidates)], block[-len(candidates) :]
