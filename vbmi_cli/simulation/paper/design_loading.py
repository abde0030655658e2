"""A design from a YAML file or from the paper's three, refused if it makes no sense."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from vbmi_cli.messages import InputError
from vbmi_cli.simulation.paper.design import StudyDesign
from vbmi_cli.spec.problems import SpecFault
from vbmi_cli.spec.validation import validate
from vbmi_cli.spec.yaml_reading import read_yaml

MAX_CELLS = 20_000_000
MAX_PREDICTORS = 10_000
FEWEST_OBSERVED_ROWS = 30

# For each section: what decides whether a key has any use, and the cases in which it has.
_USES = {
    ("effects", "nonzero"): ("effects.pattern", ["random"]),
    ("effects", "norm"): ("effects.pattern", ["random"]),
    ("effects", "values"): ("effects.pattern", ["listed"]),
    ("effects", "large"): ("outcome.type", ["continuous"]),
    ("outcome", "intercept"): ("outcome.type", ["continuous", "binary"]),
    ("outcome", "residual_sd"): ("outcome.type", ["continuous"]),
    ("outcome", "categories"): ("outcome.type", ["categorical"]),
    ("random_effects", "by_category"): ("outcome.type", ["categorical"]),
    ("missing", "predictor"): ("missing.mechanism", ["mar"]),
    ("missing", "strength"): ("missing.mechanism", ["mar", "mnar"]),
    ("second_layer", "intercept"): ("outcome.type", ["continuous"]),
    ("second_layer", "slope"): ("outcome.type", ["continuous"]),
    ("second_layer", "cluster_sd"): ("outcome.type", ["continuous"]),
    ("second_layer", "coefficient_sd"): ("outcome.type", ["binary", "categorical"]),
}


def paper_design_path(study: str) -> Path:
    """A wheel carries the designs inside the package; a checkout keeps them in configs/."""
    here = Path(__file__).parents[1]
    packaged = here / "designs" / f"simulate_{study}.yaml"
    return packaged if packaged.exists() else here.parents[1] / "configs" / packaged.name


def load_design(path: str | Path, m: int = 5) -> StudyDesign:
    """Read a design that is to run with `m` imputations. An InputError names each key at fault."""
    document = read_yaml(path)
    if not isinstance(document.data, Mapping):
        raise InputError(f"{document.origin.name} is not a design. See configs/simulate_continuous.yaml.")
    if {"variables", "other_columns"} & document.data.keys():
        raise InputError(
            f"{document.origin.name} is a spec for a data file, not a design. "
            "Name the file too: vbmi simulate INPUT --config SPEC."
        )
    design = validate(StudyDesign, document)
    problems = [*_unused_keys(design), *_size_problems(design)]
    if design.cluster_size:
        problems += [*_effect_problems(design), *_layer_problems(design), *_method_problems(design, m)]
    if not re.fullmatch(r"\w[\w.-]{0,63}", design.name):
        problems.append(SpecFault(("name",), "names a folder: use up to 64 letters, digits, _, - and dots."))
    if problems:
        raise document.origin.error(problems)
    return design


def _unused_keys(design: StudyDesign) -> Iterator[SpecFault]:
    for (section, key), (switch, cases) in _USES.items():
        owner, name = switch.split(".")
        case = getattr(getattr(design, owner), name)
        if key in getattr(getattr(design, section), "model_fields_set", ()) and case not in cases:
            yield SpecFault((section, key), f"has no use when {switch} is {case}. Remove it.")


def _size_problems(design: StudyDesign) -> Iterator[SpecFault]:
    sizes, count = design.cluster_size, design.predictors.count
    if len(sizes) not in (1, 2) or sizes[0] > sizes[-1]:
        yield SpecFault(("cluster_size",), "expected one size, or [smallest, largest] as in [5, 40].")
    elif sizes[-1] < 2:
        yield SpecFault(("cluster_size",), "clusters of one row have no cluster effect. Give 2 or more.")
    elif count > MAX_PREDICTORS:
        yield SpecFault(("predictors", "count"), f"the limit is {MAX_PREDICTORS:,}.")
    elif design.rows * max(count, 20) > MAX_CELLS:
        text = f"{design.rows:,.0f} rows of {count:,} predictors pass the limit of {MAX_CELLS:,} cells"
        yield SpecFault(("clusters",), f"{text} and a million rows. Use fewer rows or predictors.")
    elif design.observed_rows < FEWEST_OBSERVED_ROWS:
        path = ("clusters",) if design.rows < 2 * FEWEST_OBSERVED_ROWS else ("missing", "rate")
        text = f"leaves about {design.observed_rows:.0f} observed outcomes, and a fit needs"
        yield SpecFault(path, f"{text} {FEWEST_OBSERVED_ROWS}. Use more rows or a lower missing.rate.")
    elif design.rows * design.missing.rate < 1:
        yield SpecFault(("missing", "rate"), "deletes less than one value in a replicate. Raise it.")


def _effect_problems(design: StudyDesign) -> Iterator[SpecFault]:
    effects, count = design.effects, design.predictors.count
    too_many = f"goes past the {count} predictors. Lower it, or raise predictors.count."
    if effects.pattern == "listed" and not effects.values:
        yield SpecFault(
            ("effects", "values"), "is required with pattern: listed. Give the first coefficients."
        )
    if len(effects.values) > count:
        yield SpecFault(("effects", "values"), f"has {len(effects.values)} values for {count} predictors.")
    if (effects.nonzero or 0) > count:
        yield SpecFault(("effects", "nonzero"), too_many)
    if design.missing.predictor > count:
        yield SpecFault(("missing", "predictor"), too_many)
    if design.outcome.type == "categorical" and effects.pattern != "random":
        text = "would give every category the same effects, which cancel. Use random."
        yield SpecFault(("effects", "pattern"), text)
    if not (design.random_effects.intercept or design.random_effects.slopes):
        text = "needs an intercept or slopes. For no clustering, keep the intercept with variance: 0."
        yield SpecFault(("random_effects",), text)
    width = design.random_effects.slopes + 1
    fewest = width * (width + 1) // 2
    if width > 1 and (design.clusters < fewest or design.observed_rows <= width * design.clusters):
        text = f"needs {fewest} clusters or more, with over {width} observed rows each. Use fewer slopes."
        yield SpecFault(("random_effects", "slopes"), text)


def _layer_problems(design: StudyDesign) -> Iterator[SpecFault]:
    if design.second_layer is None or design.outcome.type == "continuous":
        return
    size = design.cluster_size[-1]
    if design.cluster_size[0] != size:
        yield SpecFault(("second_layer",), "for this outcome needs clusters of one size. Fix cluster_size.")
    elif design.clusters < size + 3:
        text = f"fits {size + 1} coefficients to {design.clusters} clusters. Use {size + 3} clusters or more."
        yield SpecFault(("second_layer",), text)


def _method_problems(design: StudyDesign, m: int) -> Iterator[SpecFault]:
    methods, continuous = design.methods, design.outcome.type == "continuous"
    if not methods:
        yield SpecFault(("methods",), "is empty. List at least one, such as default.")
    if "lasso" in methods and not continuous:
        yield SpecFault(("methods",), "lasso needs a continuous outcome. Remove it.")
    if "gibbs_rounded" in methods and continuous:
        yield SpecFault(("methods",), "gibbs_rounded needs a binary or categorical outcome. Use gibbs.")
    if {"gibbs", "gibbs_rounded"} & set(methods):
        if design.observed_rows < design.predictors.count + FEWEST_OBSERVED_ROWS:
            text = "gibbs keeps every predictor, so it needs well more observed rows than predictors."
            yield SpecFault(("methods",), f"{text} Remove it, or use more rows.")
        if design.gibbs.iterations - design.gibbs.burn_in <= m:
            text = f"must pass burn_in ({design.gibbs.burn_in}) by more than the {m} imputations."
            yield SpecFault(("gibbs", "iterations"), text)
