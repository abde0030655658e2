"""Sampling designs, and the variance of a total under one (PSUs drawn with replacement within strata)."""

from dataclasses import dataclass

import numpy as np

from vbmi_cli.survey.data import Survey


@dataclass(frozen=True)
class SamplingDesign:
    """n rows in P primary sampling units (PSUs) in H strata.

    With u_j the total of PSU j and n_h the PSUs of stratum h, the variance of the grand total is

        sum_j scale_j u_j^2 - sum_h centring_h (sum_{j in h} u_j)^2
        scale = n_h / (n_h - 1)    centring = 1 / (n_h - 1).

    A stratum with one PSU has scale 1 and centring 0: it is measured from the grand mean, which is zero for
    the totals used here. That is R's `survey.lonely.psu = "adjust"`.
    """

    weights: np.ndarray  # (n,)
    psus: np.ndarray  # (n,) codes from 0
    psu_strata: np.ndarray  # (P,) codes from 0
    scale: np.ndarray  # (P,)
    centring: np.ndarray  # (H,)

    @property
    def lonely_strata(self) -> int:
        return int((self.centring == 0).sum())

    def covariance(self, influence: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The (k, k) covariance of the totals of (len(rows), k) `influence`; other rows count as zero."""
        if len(self.scale) == len(self.psus):  # each row is a PSU
            totals, psus = influence.T, self.psus[rows]
        else:
            totals, psus = sum_by(self.psus[rows], influence.T, len(self.scale)), np.arange(len(self.scale))
        by_stratum = sum_by(self.psu_strata[psus], totals, len(self.centring))
        return (totals * self.scale[psus]) @ totals.T - (by_stratum * self.centring) @ by_stratum.T

    def reach(self, rows: np.ndarray) -> tuple[int, int]:
        """How many PSUs and strata hold any of `rows`. The design's df is their difference."""
        occupied = np.bincount(self.psus[rows], minlength=len(self.scale)) > 0
        return int(occupied.sum()), int(np.count_nonzero(np.bincount(self.psu_strata[occupied])))


def make_design(
    rows: int,
    weights: np.ndarray | None = None,
    strata: np.ndarray | None = None,
    psus: np.ndarray | None = None,
) -> SamplingDesign:
    """By default: equal weights, one stratum, a PSU per row. Codes run from 0; PSUs differ across strata."""
    psus = np.arange(rows) if psus is None else psus
    psu_strata = np.zeros(psus.max() + 1, dtype=np.int64)
    if strata is not None:
        psu_strata[psus] = strata
    sizes = np.bincount(psu_strata)
    centring = np.where(sizes > 1, 1 / np.maximum(sizes - 1, 1), 0.0)
    weights = np.ones(rows) if weights is None else weights
    return SamplingDesign(weights, psus, psu_strata, 1 + centring[psu_strata], centring)


def design_of(survey: Survey) -> SamplingDesign | None:
    """The spec's `survey` design; else its clusters as PSUs; else None, for the model's own variance."""
    if survey.spec.survey is not None:
        return make_design(survey.rows, survey.weights, survey.strata, survey.psus)
    if survey.clusters is not None:
        return make_design(survey.rows, psus=survey.clusters)
    return None


def sum_by(codes: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Sum (k, n) values over n codes, giving (k, size)."""
    totals = np.empty((len(values), size))
    for total, row in zip(totals, values, strict=True):
        total[:] = np.bincount(codes, row, size)
    return totals


def primary_units(survey: Survey) -> np.ndarray | None:
    """Codes of the units that the standard errors treat as independent; None if those are the rows."""
    return survey.clusters if survey.spec.survey is None else survey.psus
