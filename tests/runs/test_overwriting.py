import itertools
import os
import shutil

import pytest

from vbmi_cli.messages import InputError
from vbmi_cli.parallel.versions import installed_versions
from vbmi_cli.runs.folder import open_run
from vbmi_cli.runs.store import Store

NEW = ("--seed", 1, "-m", 2, "--overwrite")


@pytest.fixture(scope="module")
def renewed(vbmi, small_survey_in, tmp_path_factory, contents):
    survey = small_survey_in(tmp_path_factory.mktemp("renewed"))
    vbmi(*survey.impute, *NEW)
    return contents(survey.out)


def replace_in(path, old, new):
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    ("edit", "flags", "message"),
    [
        (("data", "arts", "trade"), (), "the data changed"),
        (("spec", "track: nominal", "track: {type: nominal, exclude: age}"), (), "variables.track.exclude"),
        (("spec", "  age: continuous\n", ""), (), "the spec changed (variables.age)"),
        (
            ("spec", "age: continuous\n  score", "score: continuous\n  age"),
            (),
            "the order of the variables",
        ),
        (("spec", "cluster", "seed: 5\ncluster"), (), "the seed changed (0 before, 5 now)"),
        (None, ("--seed", 1), "the seed changed (0 before, 1 now)"),
        (None, ("--preset", "published"), "the spec changed (engine.preset)"),
        (None, ("--format", "parquet"), "the format changed (csv before, parquet now)"),
    ],
)
def test_a_change_is_refused_and_named(vbmi, finished, snapshot, edit, flags, message):
    if edit:
        replace_in(getattr(finished, edit[0]), *edit[1:])
    before = snapshot(finished.out)
    result = vbmi(*finished.impute, *flags)
    assert result.exit_code == 2
    assert message in result.stderr
    assert "--overwrite" in result.stderr
    assert snapshot(finished.out) == before


def test_comments_layout_and_defaults_are_no_change(vbmi, finished):
    replace_in(finished.spec, "age: continuous", "# in years\n  age: {type: continuous, method: auto}")
    finished.data.touch()
    assert "Nothing to do" in vbmi(*finished.impute, "--preset", "default", "--seed", 0).stderr


def test_only_vbmis_own_files_are_removed(vbmi, finished, contents, renewed):
    theirs = {"report.html": b"a", "imputation_009.csv": b"b", "diagnostics/plot.png": b"c"}
    for name, content in theirs.items():
        (finished.out / name).write_bytes(content)
    assert vbmi(*finished.impute, *NEW).exit_code == 0
    assert contents(finished.out) == renewed | theirs


@pytest.mark.parametrize("flags", [NEW, ("-m", 5)])
def test_a_report_goes_with_the_results_that_it_describes(vbmi, finished, flags):
    assert vbmi("report", finished.out).exit_code == 0
    vbmi(*finished.impute, "--overwrite")
    assert (finished.out / "report.html").exists()
    vbmi(*finished.impute, *flags)
    assert not (finished.out / "report.html").exists()


def test_old_results_stay_until_the_last_task_has_the_new(vbmi, finished, contents, reference, renewed):
    vbmi(*finished.impute, *NEW, "--only", 2)
    assert contents(finished.out) == reference
    assert open_run(finished.out).record.seed == 0
    vbmi(*finished.impute, *NEW, "--only", 1)
    assert contents(finished.out) == renewed


def test_an_abandoned_overwrite_does_not_leak_into_the_next(vbmi, finished, contents, renewed):
    vbmi(*finished.impute, "--seed", 9, "--overwrite", "--only", "1-3")
    vbmi(*finished.impute, *NEW)
    assert contents(finished.out) == renewed


def test_wrong_input_leaves_the_old_results(vbmi, finished, snapshot):
    replace_in(finished.spec, "score", "scorr")
    before = snapshot(finished.out)
    assert vbmi(*finished.impute, "--overwrite").exit_code == 2
    assert snapshot(finished.out) == before


def test_an_emptied_folder_takes_a_new_job(vbmi, finished, contents, renewed):
    for name in contents(finished.out):
        (finished.out / name).unlink()
    assert vbmi(*finished.impute, "--seed", 1, "-m", 2).exit_code == 0
    assert contents(finished.out) == renewed


@pytest.mark.parametrize("name", ["summary.csv", "manifest.json", "imputation_002.csv", "diagnostics"])
def test_someone_elses_file_is_never_replaced(vbmi, survey, name):
    survey.out.mkdir()
    (survey.out / name).write_text("{}")
    result = vbmi(*survey.impute, "--overwrite")
    assert result.exit_code == 2
    assert f"{name} is in the way" in result.stderr
    assert os.listdir(survey.out) == [name]


def test_the_input_is_never_overwritten(vbmi, finished, contents, reference):
    own = finished.out / "imputation_001.csv"
    result = vbmi("impute", own, "-c", finished.spec, "-o", finished.out, "--overwrite")
    assert result.exit_code == 2
    assert "never overwrites its input" in result.stderr
    assert vbmi("impute", own, "-c", finished.spec, "-o", own, "--overwrite").exit_code == 2
    assert contents(finished.out) == reference


def test_another_version_keeps_finished_results_but_adds_none(vbmi, finished, monkeypatch):
    monkeypatch.setattr("vbmi_cli.runs.destination.__version__", "99.0")
    assert "Nothing to do" in vbmi(*finished.impute, "--overwrite").stderr
    result = vbmi(*finished.impute, "-m", 5)
    assert result.exit_code == 2
    assert "vbmi changed" in result.stderr


def test_resuming_with_other_libraries_is_put_on_record(vbmi, finished, monkeypatch):
    upgraded = installed_versions() | {"numpy": "99.0"}
    monkeypatch.setattr("vbmi_cli.runs.preparation.installed_versions", lambda: upgraded)
    assert vbmi(*finished.impute, "-m", 5, "-q").exit_code == 0
    assert "resumed with numpy 99.0" in open_run(finished.out).record.warnings[-1]


def test_no_moment_of_the_exchange_shows_a_mix(
    vbmi, finished, contents, reference, renewed, tmp_path, monkeypatch
):
    """Copy the folder before each rename and removal, as a kill there would leave it, and resume each."""
    moments, numbers = [], itertools.count()
    exchange = Store.replace_with_next

    def copying_first(operation):
        def wrapped(*arguments, **options):
            moments.append(shutil.copytree(finished.out, tmp_path / f"moment{next(numbers)}"))
            return operation(*arguments, **options)

        return wrapped

    def watched_exchange(store):
        with monkeypatch.context() as patch:
            for name in ("rename", "replace", "unlink", "rmdir"):
                patch.setattr(os, name, copying_first(getattr(os, name)))
            exchange(store)

    with monkeypatch.context() as patch:
        patch.setattr(Store, "replace_with_next", watched_exchange)
        vbmi(*finished.impute, *NEW)

    assert len(moments) > 20
    for folder in moments:
        seen = contents(folder)
        assert seen.items() <= reference.items() or seen.items() <= renewed.items()
        if seen not in (reference, renewed):
            with pytest.raises(InputError, match="unfinished"):
                open_run(folder)
        assert vbmi(*finished.impute, *NEW, "-o", folder, "-q").exit_code == 0
        assert contents(folder) == renewed
