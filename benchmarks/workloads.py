"""The files that speed.py times: a survey made longer, wider or narrower, and synthetic households."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import vbmi_cli
from vbmi_cli.spec.matching import named_columns
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.reading import read_table
from vbmi_cli.tables.table import Tags
from vbmi_cli.writing.writer import output_format, save_table

WIDE_COLUMNS = 448
OCCUPATION_TYPES = dict.fromkeys(["age", "schooling", "income"], "continuous") | {
    "sex": "binary",
    "job": "nominal",
}
HOUSEHOLD_TYPES = {
    "age": "continuous",
    "income": "continuous",
    "employed": "binary",
    "health": "ordinal",
    "rent": "continuous",
    "tenure": "nominal",
}


def as_numbers(data: Path, spec: Path) -> tuple[pd.DataFrame, list[str]]:
    """The cluster and the variables, with NaN for every gap; and the variables' types."""
    survey = type_survey(read_table(data), vbmi_cli.load_spec(spec))
    numbers = {
        name: np.append(column.level_numbers, np.nan)[np.nan_to_num(column.values, nan=-1).astype(int)]
        if column.level_numbers
        else column.values
        for name, column in survey.columns.items()
    }
    frame = pd.DataFrame({survey.spec.clusters[0]: survey.clusters + 1} | numbers)
    return frame, [column.type for column in survey.columns.values()]


def saved(frame: pd.DataFrame, path: Path) -> Path:
    frame.convert_dtypes().to_parquet(path, index=False)
    return path


def saved_spec(spec: dict, path: Path) -> Path:
    path.write_text(json.dumps(spec))
    return path


def with_split_clusters(frame: pd.DataFrame) -> pd.DataFrame:
    """Each cluster, the first column, dealt at random into ten."""
    tenths = np.random.default_rng(0).integers(10, size=len(frame))
    return frame.assign(**{frame.columns[0]: 10 * frame.iloc[:, 0] + tenths})


def widened(frame: pd.DataFrame) -> pd.DataFrame:
    """The table beside copies of itself whose rows are shuffled within clusters."""
    cluster = frame.columns[0]
    table = frame.sort_values(cluster, kind="stable", ignore_index=True)
    copies = [
        table.groupby(cluster).sample(frac=1, random_state=k).iloc[:, 1:].add_suffix(f"_{k}")
        for k in range(WIDE_COLUMNS // (frame.shape[1] - 1))
    ]
    whole = pd.concat([table, *(copy.reset_index(drop=True) for copy in copies)], axis=1)
    return whole.iloc[:, :WIDE_COLUMNS]


def narrowed(data: Path, spec: Path, stem: Path) -> tuple[Path, Path]:
    """A file in the same format with a tenth of the variables, and its spec.

    They are evenly spaced among those with no rule, which can stand alone.
    """
    whole = vbmi_cli.load_spec(spec).model_dump(mode="json", exclude_defaults=True)
    variables = whole["variables"]
    free = [name for name, each in variables.items() if not {"applies_if", "derive"} & set(each)]
    few = [free[k] for k in np.linspace(0, len(free) - 1, round(len(variables) / 10)).astype(int)]
    keys = {key: whole[key] for key in ("cluster", "missing", "not_applicable", "survey") if key in whole}
    path = saved_spec(
        keys | {"variables": {name: variables[name] for name in few}}, stem.with_suffix(".yaml")
    )
    narrow, table = vbmi_cli.load_spec(path), read_table(data)
    table = replace(table, fields={name: table.fields[name] for name in named_columns(narrow)})
    extension = output_format(table, None)
    save_table(table, narrow, extension, stem.with_suffix(f".{extension}"))
    return stem.with_suffix(f".{extension}"), path


def households(count: int) -> pd.DataFrame:
    """Synthetic people, one to four to a household, 40 households to an area, and the areas in 50 regions.

    Every level has an effect on every variable. Rent and tenure belong to the household. All but age lack
    15% of their values.
    """
    rng = np.random.default_rng(0)
    home = np.repeat(np.arange(count), rng.integers(1, 5, count))
    area = np.arange(count) // 40

    def shared() -> np.ndarray:
        return (
            0.3 * rng.normal(size=50)[area % 50] + 0.3 * rng.normal(size=count)[area] + rng.normal(size=count)
        )

    def personal() -> np.ndarray:
        return 0.5 * shared()[home] + rng.normal(size=len(home))

    def with_gaps(values: np.ndarray) -> np.ndarray:
        return np.where(rng.random(len(values)) < 0.15, np.nan, values)

    wealth, age = shared(), rng.normal(size=len(home))
    income = 0.5 * wealth[home] + 0.3 * age + personal()
    return pd.DataFrame(
        {
            "region": area[home] % 50,
            "area": area[home],
            "household": home,
            "age": age,
            "income": with_gaps(income),
            "employed": with_gaps(0.5 * income + personal() > 0),
            "health": with_gaps(np.digitize(0.3 * income - 0.5 * age + personal(), [-1, 0, 1])),
            "rent": with_gaps(wealth + shared())[home],
            "tenure": with_gaps(np.argmax([wealth + shared(), shared(), shared()], axis=0))[home],
        }
    )


def occupations(levels: int) -> pd.DataFrame:
    """10,000 synthetic people in 30 regions, whose job has so many levels. It and income lack 15%."""
    rng, rows = np.random.default_rng(0), 10_000
    region, (age, schooling), sex = (
        rng.integers(30, size=rows),
        rng.normal(size=(2, rows)),
        rng.integers(2, size=rows),
    )
    utility = np.column_stack([age, schooling, sex]) @ rng.normal(0, 0.5, (3, levels)) + rng.normal(
        0, 0.5, levels
    )
    job = (utility + rng.normal(0, 0.2, (30, levels))[region] + rng.gumbel(size=(rows, levels))).argmax(
        axis=1
    )
    income = rng.normal(0, 0.5, levels)[job] + 0.3 * age + 0.3 * schooling + rng.normal(size=rows)
    frame = pd.DataFrame(
        {"region": region, "age": age, "schooling": schooling, "sex": sex, "job": job, "income": income}
    )
    return frame.mask((rng.random(frame.shape) < 0.15) & frame.columns.isin(["job", "income"]))


def some_rows(data: Path, spec: Path, count: int, stem: Path) -> Path:
    """A file in the same format with so many of the rows, chosen at random."""
    table = read_table(data)
    rows = np.sort(np.random.default_rng(0).permutation(table.rows)[:count])
    fields = {
        name: replace(
            field,
            data=field.data.take(rows),
            tags=field.tags and Tags(field.tags.names, field.tags.positions[rows]),
        )
        for name, field in table.fields.items()
    }
    extension = output_format(table, None)
    path = stem.with_suffix(f".{extension}")
    save_table(
        replace(table, fields=fields, rows=len(rows), lines=None), vbmi_cli.load_spec(spec), extension, path
    )
    return path
