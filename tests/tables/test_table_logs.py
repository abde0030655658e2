import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from vbmi_cli.messages import InputError
from vbmi_cli.tables.reading import read_table

START = [{"protocol": {"minReaderVersion": 1}}, {"metaData": {"id": "synthetic", "configuration": {}}}]


def add(number, **more):
    return {"add": {"path": f"part%20{number}.parquet", **more}}


def remove(number):
    return {"remove": add(number)["add"]}


@pytest.fixture
def delta(tmp_path):
    """A folder whose parts hold 0, 1, 2 and 3, with these commits by version."""
    (tmp_path / "_delta_log").mkdir()
    for number in range(4):
        pq.write_table(pa.table({"x": [number]}), tmp_path / f"part {number}.parquet")

    def read(commits):
        for version, actions in commits.items():
            (tmp_path / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))
        return read_table(tmp_path).fields["x"].data.to_pylist()

    return read


def test_a_delta_table_is_read_as_it_now_stands(delta):
    assert delta({0: [*START, add(0), add(1)], 1: [add(2), remove(0)]}) == [1, 2]


def test_a_checkpoint_stands_for_the_commits_before_it(delta, tmp_path):
    actions = [START[0], {"metaData": {"id": "synthetic"}}, add(1), add(2), remove(0)]
    columns = {
        key: [action.get(key) for action in actions] for key in ("protocol", "metaData", "add", "remove")
    }
    pq.write_table(pa.table(columns), tmp_path / f"_delta_log/{10:020}.checkpoint.parquet")
    assert delta({11: [remove(1), add(3)]}) == [2, 3]


@pytest.mark.parametrize(
    ("commits", "message"),
    [
        ({0: [*START, add(0, deletionVector={"cardinality": 1})]}, "uses deletion vectors"),
        ({0: [*START, add(0, partitionValues={"year": "2020"})]}, "partitions that are not folders"),
        (
            {0: [*START, add(0)], 1: [{"metaData": {"configuration": {"delta.columnMapping.mode": "id"}}}]},
            "mapping",
        ),
        ({0: [*START, add(0)], 1: [{"protocol": {"readerFeatures": ["v2Checkpoint"]}}]}, "uses v2Checkpoint"),
        ({0: [*START, add(7)]}, "lacks its part"),
        ({3: [add(0)]}, "lacks version 0"),
        ({0: [add(0)]}, "log is damaged"),
    ],
)
def test_a_delta_table_that_cannot_be_followed_is_refused(delta, commits, message):
    with pytest.raises(InputError, match=f"Delta Lake table.*{message}.*Save the table as a Parquet file"):
        delta(commits)


@pytest.mark.parametrize(
    ("log", "given", "kind"),
    [
        (".hoodie", "table", "Hudi"),
        ("metadata/v1.metadata.json", "table", "Iceberg"),
        ("_spark_metadata", "table", "Spark stream"),
        ("_delta_log", "table/year=2020", "Delta Lake"),
        ("_delta_log", ".", "Delta Lake"),
    ],
)
def test_other_logs_and_overlapping_folders_are_refused(tmp_path, log, given, kind):
    for name in (log, "year=2020"):
        (tmp_path / "table" / name).mkdir(parents=True)
    pq.write_table(pa.table({"x": [1]}), tmp_path / "table/year=2020/part.parquet")
    with pytest.raises(InputError, match=kind):
        read_table(tmp_path / given)
