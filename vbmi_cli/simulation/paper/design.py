"""The keys of a simulation design and the values they take."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from vbmi_cli.spec.fields import Section, Text, as_tuple

MAX_REPLICATES = 100_000

DesignMethod = Literal[
    "complete", "complete_cases", "published", "default", "gibbs", "gibbs_rounded", "lasso"
]

Positive = Annotated[float, Field(gt=0, le=1e6)]
Spread = Annotated[float, Field(ge=0, le=1e6)]
Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Size = Annotated[int, Field(ge=1, le=10**7)]
OneOrMore = BeforeValidator(as_tuple)


class PredictorSettings(Section):
    count: Size
    sd: Positive = 1.0
    correlation: Annotated[float, Field(gt=-1, lt=1)] = 0.0  # of neighbours; k apart, its k-th power


class Effects(Section):
    pattern: Literal["three_peaks", "random", "listed"]
    nonzero: Size | None = None
    norm: Positive = 1.0
    values: Annotated[tuple[Number, ...], OneOrMore] = ()
    large: Spread = 0.05


class RandomEffects(Section):
    intercept: bool = True
    slopes: Annotated[int, Field(ge=0, le=10)] = 0
    variance: Spread = 1.0
    by_category: bool = True


class OutcomeSettings(Section):
    type: Literal["continuous", "binary", "categorical"] = "continuous"
    intercept: Number = 0.0
    residual_sd: Positive = 1.0
    categories: Annotated[int, Field(ge=3, le=20)] = 3


class Missing(Section):
    rate: Annotated[float, Field(gt=0, lt=1)]
    mechanism: Literal["mcar", "mar", "mnar"] = "mar"
    predictor: Size = 1
    strength: Annotated[float, Field(ge=-10, le=10)] = 1.0


class SecondLayer(Section):
    intercept: Number = 0.0
    slope: Number = 1.0
    cluster_sd: Spread = 1.0
    coefficient_sd: Positive = 1.0
    residual_sd: Positive = 1.0


class GibbsOptions(Section):
    iterations: Annotated[int, Field(ge=1, le=1_000_000)] = 1000
    burn_in: Annotated[int, Field(ge=0)] = 200


class StudyDesign(Section):
    name: Text = "design"
    seed: Annotated[int, Field(ge=0)] = 0
    replicates: Annotated[int, Field(ge=1, le=MAX_REPLICATES)] = 100
    clusters: Annotated[int, Field(ge=3, le=10**7)]
    cluster_size: Annotated[tuple[Size, ...], OneOrMore]  # one size, or the smallest and the largest
    predictors: PredictorSettings
    effects: Effects
    random_effects: RandomEffects = RandomEffects()
    outcome: OutcomeSettings = OutcomeSettings()
    missing: Missing
    second_layer: SecondLayer | None = None
    methods: Annotated[tuple[DesignMethod, ...], OneOrMore] = ("published", "default")
    gibbs: GibbsOptions = GibbsOptions()

    @property
    def rows(self) -> float:
        """The expected number of rows."""
        return self.clusters * (self.cluster_size[0] + self.cluster_size[-1]) / 2

    @property
    def observed_rows(self) -> float:
        return self.rows * (1 - self.missing.rate)
