"""Writing the tables that vbmi composes: at full precision, and with users' text kept as text."""

import json
import math
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from vbmi_cli.messages import InputError, printable

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_MARKDOWN_SYNTAX = re.compile(r"[\\`*|<>&~$\[\]]|(?<![^\W_])_|_(?![^\W_])")


def table_csv(frame: pd.DataFrame) -> str:
    """An apostrophe goes before text that a spreadsheet would run as a formula."""
    guarded = frame.copy()
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "iufb":
            guarded[name] = frame[name].astype(object).map(_guarded)
    return guarded.rename(columns=_guarded).to_csv(index=False, lineterminator="\n")


def _guarded(value: object) -> object:
    if not isinstance(value, str):
        return value
    if _FORMULA_START.match(value) and not _NUMBER.fullmatch(value):
        value = "'" + value
    return value.replace("\r", "\\r")  # the csv module leaves it unquoted, and it would end the row


def _plain_rows(frame: pd.DataFrame) -> list[list[object]]:
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def _json(frame: pd.DataFrame) -> str:
    """A list of records. JSON has no infinity, so that is the text "Infinity"."""

    def cell(value: object) -> object:
        return json.dumps(value) if isinstance(value, float) and math.isinf(value) else value

    records = [dict(zip(frame.columns, map(cell, row), strict=True)) for row in _plain_rows(frame)]
    return json.dumps(records, indent=2, ensure_ascii=False) + "\n"


def _markdown(frame: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        return "" if value is None else _MARKDOWN_SYNTAX.sub(r"\\\g<0>", printable(str(value)))

    rule = ["---:" if dtype.kind in "iuf" else "---" for dtype in frame.dtypes]
    lines = [map(cell, frame.columns), rule, *(map(cell, row) for row in _plain_rows(frame))]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


_TEXT_FORMATS: dict[str, Callable[[pd.DataFrame], str]] = {
    ".csv": table_csv,
    ".json": _json,
    ".md": _markdown,
}


def check_table_path(path: str | Path) -> None:
    """Call this before the work, so that a wrong name does not waste it."""
    if str(path) != "-" and Path(path).suffix.lower() not in (*_TEXT_FORMATS, ".parquet"):
        raise InputError(
            f"Cannot tell which format {path} should have. End it in .csv, .parquet, .json or .md."
        )


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """CSV, Parquet, JSON or Markdown, by the extension."""
    check_table_path(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".parquet":
        frame.to_parquet(path, index=False)
    else:
        Path(path).write_bytes(_TEXT_FORMATS[suffix](frame).encode("utf-8", "backslashreplace"))
