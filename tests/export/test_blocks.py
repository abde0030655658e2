"""An export is written a block at a time, and is what it would be if all were seen together."""

import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from vbmi_cli.export import layouts, stack
from vbmi_cli.export.layouts import LAYOUTS, export_run
from vbmi_cli.messages import InputError
from vbmi_cli.runs import outputs
from vbmi_cli.runs.folder import open_run
from vbmi_cli.tables.formats import WRITERS
from vbmi_cli.tables.reading import read_table
from vbmi_cli.tables.stacking import stack_tables

ROWS, M = 60, 6
SPEC = """\
not_applicable: [-8, -7]
variables:
  whole: continuous
  wide: continuous
  skipped: continuous
  word: {type: nominal, levels: [a, b, NA]}
  band: {type: nominal, levels: [1, 2, 100000]}
"""
# What the last imputation alone has, in its first row.
LATE = {"whole": 10.5, "wide": 2**40, "skipped": -7, "word": "NA", "band": 100000}


@pytest.fixture(scope="module", params=["csv", "parquet", "dta"])
def run(request, vbmi, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("blocks"), np.random.default_rng(2)
    frame = pd.DataFrame({name: rng.integers(1, 30, ROWS) for name in ("whole", "wide", "skipped")})
    frame = frame.assign(word=rng.choice(["a", "b"], ROWS), band=rng.choice([1, 2], ROWS))
    frame.loc[ROWS - 5 :, "skipped"] = -8
    frame.astype(object).mask(np.eye(ROWS, 5, dtype=bool)).to_csv(folder / "data.csv", index=False)
    (folder / "spec.yaml").write_text(SPEC)
    flags = ("-c", folder / "spec.yaml", "-m", M, "-j", 1, "--format", request.param, "-o", folder / "run")
    result = vbmi("impute", folder / "data.csv", *flags)
    assert result.exit_code == 0, result.stderr
    run = open_run(folder / "run")
    last = read_table(run.files[-1], run.spec.input)
    fields = {}
    for name, field in last.fields.items():
        first = str(LATE[name]) if field.holds_text else LATE[name]
        fields[name] = replace(field, data=pa.array([first, *field.data.to_pylist()[1:]]))
    WRITERS[request.param](replace(last, fields=fields), frozenset()).write({}, run.files[-1])
    return run


@pytest.mark.parametrize("program", LAYOUTS)
def test_the_examples_stand_for_all_rows(run, program, tmp_path, monkeypatch):
    out = tmp_path / f"long{LAYOUTS[program].extension}"
    exported, content = export_run(run, program, out), out.read_bytes()
    every_row = stack_tables([read_table(file, run.spec.input) for file in run.files])
    monkeypatch.setattr(stack, "example_rows", lambda *_: every_row)
    assert (export_run(run, program, out), out.read_bytes()) == (exported, content)


def test_what_only_the_last_imputation_has_counts_from_the_first_row(run, tmp_path):
    out = tmp_path / "long.csv"
    lines, warnings = export_run(run, "mice", out)
    assert 'na.strings = "NA_"' in "".join(lines)
    assert out.read_text().splitlines()[1].startswith("0,1,NA_,")
    assert [warning.code for warning in warnings] == ["codes_as_na"]
    export_run(run, "sas", out)
    skipped = pd.read_csv(out)["skipped"]
    assert (skipped[(M - 1) * ROWS], skipped[ROWS - 1]) == (".a", ".b")  # -7 and -8


@pytest.mark.parametrize("program", ["mice", "sas"])
def test_csv_is_written_with_one_block_in_hand(run, program, tmp_path, monkeypatch):
    """Counts the files and the blocks that are still in memory whenever another file is read."""
    files, blocks, held, make_block = [], [], [], stack.Block

    def read(*arguments):
        held.append([sum(ref() is not None for ref in refs) for refs in (files, blocks)])
        table = read_table(*arguments)
        files.append(weakref.ref(table.fields["whole"].data))
        return table

    def block(table, *rest):
        assert table.rows < 2 * ROWS
        blocks.append(weakref.ref(table.fields["whole"].data))
        return make_block(table, *rest)

    monkeypatch.setattr(stack, "read_table", read)
    monkeypatch.setattr(stack, "Block", block)
    export_run(run, program, tmp_path / "long.csv")
    most_files, most_blocks = np.max(held, axis=0)
    assert len(blocks) >= M and most_files <= 2 and most_blocks == 0


def test_an_earlier_export_is_replaced_without_being_read(run, tmp_path, monkeypatch):
    export_run(run, "mice", tmp_path / "long.csv")
    monkeypatch.setattr(outputs, "read_table", lambda path: pytest.fail(f"{path} was read whole"))
    export_run(run, "sas", tmp_path / "long.csv")
    export_run(run, "mice", tmp_path / "long.csv")


def test_data_is_not_replaced(run, tmp_path):
    (tmp_path / "mine.csv").write_text(".imp,x\n1,2\n")
    with pytest.raises(InputError, match="may be your data"):
        export_run(run, "mice", tmp_path / "mine.csv")


def test_a_failure_after_some_blocks_leaves_the_older_file(run, tmp_path, monkeypatch):
    class Failing(stack.Stack):
        def blocks(self):
            yield next(super().blocks())
            raise InputError("The second block cannot be read.")

    out = tmp_path / "long.csv"
    export_run(run, "sas", out)
    older = out.read_bytes()
    monkeypatch.setattr(layouts, "Stack", Failing)
    with pytest.raises(InputError, match="second block"):
        export_run(run, "mice", out)
    assert (list(tmp_path.iterdir()), out.read_bytes()) == ([out], older)
