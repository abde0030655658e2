"""Features with which a number's residual variance changes."""

import numpy as np

from vbmi_cli.engine.basis import LIMIT, Built
from vbmi_cli.engine.search.clues import Clues, Found

_MOST = 4
_SHORTLIST = 12


def find_variances(clues: Clues, terms: list[Found]) -> list[Found]:
    """Forward selection by Koenker's test: the squared standardised residuals, regressed on a feature.

    A factor of a product needs less evidence: what changes a slope also changes what is left unexplained.
    """
    if clues.fit.likelihood.latent_variance is not None:
        return []
    excess = np.square(clues.residuals[0]) / clues.weights[0]
    excess -= excess.mean()
    products = [each.term for each in terms if each.kind == "product" and isinstance(each.term, Built)]
    related = np.isin(clues.factors, [factor for term in products for factor in (term.first, term.second)])
    held = np.isin(clues.factors, clues.target.dispersion)
    block = clues.sample.design.take(clues.factors, clues.rows)
    np.clip(block, -LIMIT, LIMIT, out=block)
    block -= block.mean(axis=1, keepdims=True)
    squared = np.square(block)
    rough = np.abs(block @ excess) / np.sqrt(squared @ (excess**2 + excess.var()) + 1e-9)
    places = np.union1d(np.argsort(-rough, kind="stable")[:_SHORTLIST], np.flatnonzero(related | held))
    evident = clues.threshold(len(clues.factors))
    thresholds = np.where(related[places], min(evident, clues.related_threshold), evident)
    columns = block[places]
    floor = 1e-3 * squared[places].sum(axis=1)

    def take(place: int) -> None:
        chosen = columns[place] / (np.linalg.norm(columns[place]) + np.float32(1e-9))
        excess[:] -= chosen * (chosen @ excess)
        columns[:] -= np.outer(columns @ chosen, chosen)

    for place in np.flatnonzero(held[places]).tolist():
        take(place)
    found: list[Found] = []
    while len(found) + held.sum() < _MOST:
        squares = np.square(columns)
        sizes = squares.sum(axis=1)
        z = np.abs(columns @ excess) / np.sqrt(np.maximum(sizes * excess.var(), squares @ excess**2) + 1e-9)
        z *= (sizes > floor) & (z > thresholds)
        if not z[best := int(z.argmax())]:
            break
        found.append(Found("variance", int(clues.factors[places[best]]), float(z[best]) * clues.gain))
        take(best)
    return found
