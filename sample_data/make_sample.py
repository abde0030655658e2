"""Write the synthetic sample: python sample_data/make_sample.py

The columns have the names and codes of 37 items in the National Survey of Children's Health. Every value is
drawn here from a few latent traits; no row comes from, or is fitted to, a real child. survey.dta has a
few of the items as a published file would: with labels, strata and weights.
"""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

SEED = 2019
STATES = [code for code in range(1, 57) if code not in (3, 7, 14, 43, 52)]  # FIPS codes, with DC
CSV_STATES, CSV_ROWS_PER_STATE = 12, 50

# The share of each item left blank. Items that are not listed are complete.
GAPS = {
    "fpl_i1": 0.15, "birthwt_oz_s": 0.04, "momage": 0.03, "a1_age": 0.02, "hhcount": 0.025, "sc_sex": 0.001,
    "sc_hispanic_r": 0.004, "sc_racer": 0.005, "tenure": 0.015, "hhlanguage": 0.005, "instype": 0.015,
    "k2q40a": 0.015, "k2q31a": 0.008, "k2q33a": 0.004, "k2q32a": 0.004, "k2q34a": 0.003, "k2q36a": 0.004,
    "k2q35a": 0.004, "allergies": 0.002, "k2q05": 0.015, "s4q01": 0.002, "k4q27": 0.003, "k5q10": 0.007,
    "k6q15": 0.004, "k11q61": 0.025, "k9q40": 0.02, "ace3": 0.03, "k2q01": 0.003, "a1_menthealth": 0.025,
    "ace1": 0.02, "foodsit": 0.02, "hospitaler": 0.004, "howmuch": 0.015, "k10q40_r": 0.025,
}  # fmt: skip

YES_NO = {1: "Yes", 2: "No"}
# The columns of survey.dta, each with its label and its values' labels.
LABELS = {
    "hhid": ("Household id", {}),
    "fipsst": ("State", {}),
    "stratum": ("Sampling stratum", {}),
    "fwc": ("Child weight", {}),
    "sc_age_years": ("Age, years", {}),
    "sc_sex": ("Sex", {1: "Boy", 2: "Girl"}),
    "sc_racer": ("Race", {1: "White", 2: "Black", 3: "Other"}),
    "fpl_i1": ("Family income, % of poverty line", {}),
    "higrade_tvis": (
        "Adults' schooling",
        {1: "No diploma", 2: "High school", 3: "Some college", 4: "Degree"},
    ),
    "instype": ("Insurance", {1: "Public", 2: "Private", 3: "Both", 5: "None"}),
    "k11q61": ("Food stamps", YES_NO),
    "k2q01": ("General health", {1: "Excellent", 2: "Very good", 3: "Good", 4: "Fair", 5: "Poor"}),
    "k2q40a": ("Asthma", YES_NO),
    "sc_cshcn": ("Special health care needs", YES_NO),
}


def complete_survey(rng: np.random.Generator, rows: int) -> pd.DataFrame:
    state = np.sort(rng.integers(len(STATES), size=rows))

    def trait(between_states: float) -> np.ndarray:
        return between_states * rng.standard_normal(len(STATES))[state] + rng.standard_normal(rows)

    def graded(score: np.ndarray, shares: list[float], between_states: float = 0.12) -> np.ndarray:
        """Codes from 1, in these shares, that rise with the score."""
        latent = score + rng.logistic(size=rows) + between_states * rng.standard_normal(len(STATES))[state]
        return 1 + np.quantile(latent, np.cumsum(shares)[:-1]).searchsorted(latent)

    def yes(score: np.ndarray, share: float, between_states: float = 0.12) -> np.ndarray:
        return graded(-score, [share, 1 - share], between_states)  # 1 is yes and 2 is no

    def choice(codes: list[int], *scores: np.ndarray | float) -> np.ndarray:
        return np.take(codes, np.argmax([score + rng.gumbel(size=rows) for score in scores], axis=0))

    age = np.floor(18 * rng.random(rows) ** 0.85)
    older, means, migrant = (age - 9.5) / 5, trait(0.25), trait(0.6)
    strain = 0.8 * trait(0.1) - 0.55 * means
    illness = 0.9 * trait(0.1) + 0.3 * strain + 0.2 * older
    behaviour = 0.7 * trait(0.1) + 0.6 * illness
    early = yes(0.3 * illness, 0.11)
    mother = np.clip(np.round(30 + 2 * means + 5 * rng.standard_normal(rows)), 18, 45)
    boy = rng.random(rows) < 0.52
    insurance = choice([1, 2, 3, 5], -2 - 1.8 * means, 0.0, -3.3 - 0.8 * means + 0.8 * illness, -2.7 - means)
    columns = {
        "fipsst": np.take(STATES, state),
        "sc_age_years": age,
        "fpl_i1": np.clip(np.round(330 + 135 * means + 80 * rng.standard_normal(rows)), 50, 400),
        "a1_age": np.clip(np.round(mother + age + rng.gamma(0.4, 8, rows) - 1), 18, 75),
        "momage": mother,
        "birthwt_oz_s": np.clip(
            np.round(120 - 24 * (early == 1) + 4 * boy + rng.normal(0, 16, rows)), 72, 155
        ),
        "hhcount": np.minimum(2 + rng.binomial(7, expit(-1 + 0.1 * migrant)), 10),
        "sc_cshcn": yes(1.7 * illness + 0.9 * behaviour, 0.24),
        "sc_sex": 2 - boy,
        "sc_hispanic_r": yes(1.3 * migrant - 0.4 * means, 0.12, 0.5),
        "k2q40a": yes(0.9 * illness + 0.3 * older, 0.12),
        "k2q31a": yes(1.6 * behaviour + 0.6 * older + 0.6 * boy, 0.10),
        "k2q33a": yes(1.3 * behaviour + 0.9 * older + 0.4 * strain, 0.12),
        "k2q32a": yes(1.3 * behaviour + 1.4 * older + 0.6 * strain, 0.055),
        "k2q34a": yes(2.1 * behaviour + 0.7 * boy, 0.09),
        "k2q36a": yes(1.4 * behaviour + 0.5 * (early == 1), 0.075),
        "k2q35a": yes(1.7 * behaviour + boy, 0.03),
        "allergies": yes(0.7 * illness + 0.3 * older, 0.28),
        "k2q05": early,
        "s4q01": yes(0.5 * illness + 0.5 * means - 1.2 * (insurance == 5), 0.86),
        "k4q27": yes(0.7 * illness + 0.7 * strain + 1.2 * (insurance == 5), 0.03),
        "k5q10": yes(0.9 * illness, 0.19),
        "k6q15": yes(1.6 * behaviour + 0.4 * older, 0.16),
        "k11q61": yes(-1.8 * means + 0.8 * (insurance == 1), 0.10, 0.3),
        "k9q40": yes(-0.7 * means - 0.3 * migrant, 0.14, 0.3),
        "ace3": yes(0.7 * older - 0.6 * means + 0.3 * strain, 0.23),
        "higrade_tvis": graded(1.4 * means - 0.2 * migrant, [0.025, 0.13, 0.235, 0.61]),
        "k2q01": graded(illness + 0.4 * strain, [0.66, 0.255, 0.07, 0.012, 0.003]),
        "a1_menthealth": graded(strain, [0.35, 0.41, 0.19, 0.043, 0.007]),
        "ace1": graded(1.9 * strain, [0.55, 0.32, 0.105, 0.025]),
        "foodsit": graded(2 * strain, [0.74, 0.225, 0.029, 0.006]),
        "hospitaler": graded(0.5 * illness - 0.4 * means, [0.83, 0.135, 0.035]),
        "howmuch": graded(
            0.6 * illness + 0.3 * means - 3 * (insurance == 1), [0.24, 0.27, 0.175, 0.13, 0.155, 0.03], 0.25
        ),
        "k10q40_r": graded(0.6 * strain - 0.3 * means, [0.685, 0.28, 0.027, 0.008], 0.2),
        "sc_racer": choice([1, 2, 3], 0.0, -3 - 0.6 * means + 0.7 * trait(1.2), -1.9 + 0.6 * migrant),
        "instype": insurance,
        "hhlanguage": choice([1, 2, 3], 0.0, -5.2 + 1.7 * migrant - 0.7 * means, -4 + migrant),
        "tenure": choice([1, 2, 3, 4], 0.0, -1.9 + 0.3 * older, -1.8 - 1.1 * means, -4.5 - 0.7 * means),
    }
    return pd.DataFrame(columns).astype("Int16")


def with_gaps(rng: np.random.Generator, survey: pd.DataFrame) -> pd.DataFrame:
    """Blank cells at random given schooling and age; a reluctant household skips several items."""
    schooling, age = survey.higrade_tvis.to_numpy(float), survey.sc_age_years.to_numpy(float)
    reluctance = np.exp(-0.45 * schooling + 0.02 * age + 1.1 * rng.standard_normal(len(survey)))
    reluctance /= reluctance.mean()
    blanked = {
        name: survey[name].mask(rng.random(len(survey)) < share * reluctance) for name, share in GAPS.items()
    }
    return survey.assign(**blanked)


def synthetic_survey(rows: int = 29_000, seed: int = SEED) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    return with_gaps(rng, complete_survey(rng, rows))


def stratified_sample(population: pd.DataFrame, rows_per_stratum: int = 75, seed: int = SEED) -> pd.DataFrame:
    """As many households from the poorer stratum of each state as from the other, with one child each."""
    frame = population[population.fipsst.isin(STATES[:CSV_STATES])]
    frame = frame.assign(stratum=np.where(frame.higrade_tvis.to_numpy(int) < 4, 1, 2))
    sizes = frame.groupby(["fipsst", "stratum"]).fipsst.transform("size").to_numpy(float)
    frame = frame.assign(fwc=np.round(600 * sizes / rows_per_stratum, 1))
    sample = frame.groupby(["fipsst", "stratum"]).sample(rows_per_stratum, random_state=seed)
    return sample.assign(hhid=19_000_001 + np.arange(len(sample)))[list(LABELS)]


if __name__ == "__main__":
    folder, sample = Path(__file__).parent, synthetic_survey()
    sample.to_parquet(folder / "survey.parquet", index=False, compression="zstd")
    excerpt = sample[sample.fipsst.isin(STATES[:CSV_STATES])].groupby("fipsst").head(CSV_ROWS_PER_STATE)
    excerpt.to_csv(folder / "survey.csv", index=False, lineterminator="\n")
    stratified_sample(sample).to_stata(
        folder / "survey.dta",
        write_index=False,
        version=118,
        time_stamp=datetime(2020, 1, 1),
        data_label="Synthetic survey of children's health",
        variable_labels={name: label for name, (label, _) in LABELS.items()},
        value_labels={name: values for name, (_, values) in LABELS.items() if values},
    )
