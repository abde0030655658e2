import numpy as np
import pandas as pd
import pytest

from vbmi_cli.spec.loading import load_spec
from vbmi_cli.survey.typed import type_survey
from vbmi_cli.tables.reading import table_from_frame


def blanked(values, rng, share=0.15):
    return pd.Series(values).mask(rng.random(len(values)) < share)


def follows_x(frame, run):
    return np.corrcoef(frame["x"][frame["y"].isna()], run.imputed["y"].mean(axis=0))[0, 1] > 0.6


class TestClusters:
    @pytest.mark.parametrize(
        "ids",
        [
            [f"school {letter}" for letter in "abcdefghijkl"],
            ["0" * zeros + "1" for zeros in range(12)],
            [2**53 + step for step in range(12)],
            [str(10**20 + step) for step in range(12)],
        ],
        ids=["text", "leading zeros", "above 2^53", "twenty digits"],
    )
    def test_any_ids_give_the_same_answer(self, pupils, spec_with, impute, ids):
        frame = pupils()
        renamed = frame.assign(school=[ids[school] for school in frame["school"]])
        expected = impute(frame, spec_with()).imputed["y"]
        np.testing.assert_array_equal(impute(renamed, spec_with()).imputed["y"], expected)

    def test_unsorted_rows(self, pupils, spec_with, impute):
        frame = pupils().sample(frac=1, random_state=0)
        assert follows_x(frame, impute(frame, spec_with()))

    @pytest.mark.parametrize("alone", [100, 240])
    def test_clusters_of_one_row(self, pupils, spec_with, impute, alone):
        frame = pupils()
        frame.loc[: alone - 1, "school"] = 100 + np.arange(alone)
        assert follows_x(frame, impute(frame, spec_with()))

    @pytest.mark.parametrize(("schools", "size"), [(2, 120), (20_000, 3)])
    def test_very_few_and_very_many(self, pupils, spec_with, impute, schools, size):
        frame = pupils(schools, size)
        assert follows_x(frame, impute(frame, spec_with()))

    def test_a_cluster_wholly_missing(self, pupils, spec_with, impute):
        frame = pupils()
        frame.loc[frame["school"] == 0, ["y", "flag"]] = np.nan
        assert follows_x(frame, impute(frame, spec_with()))

    def test_a_cluster_of_all_yes(self, pupils, spec_with, impute):
        frame = pupils(size=40)
        frame.loc[:39, "flag"] = [np.nan] * 10 + [1] * 30
        assert impute(frame, spec_with(), m=10).imputed["flag"][:, :10].mean() > 0.7


class TestClusterLevel:
    @pytest.mark.parametrize("level", ["cluster", None], ids=["declared", "detected"])
    @pytest.mark.parametrize("kind", ["continuous", "count", "binary", "ordinal", "nominal"])
    def test_one_value_for_each_cluster(self, pupils, spec_with, impute, rng, kind, level):
        frame = pupils(40, 6)
        truth = {
            "continuous": rng.normal(size=40),
            "count": rng.poisson(30, 40),
            "binary": rng.integers(0, 2, 40),
            "ordinal": rng.integers(1, 4, 40),
            "nominal": rng.choice(["city", "town", "village"], 40),
        }[kind][frame["school"]]
        frame["site"] = blanked(truth, rng).mask(frame["school"] < 6)
        run = impute(frame, spec_with({"site": {"type": kind, "level": level}}))
        for completed in run.copies:
            assert completed.groupby("school")["site"].nunique().max() == 1
            assert completed["site"][36:].tolist() == truth[36:].tolist()
        assert len({tuple(each["site"][:36]) for each in run.copies}) > 1
        assert ("once per cluster: site" in run.warning) == (level is None)

    def test_a_rare_item_in_pairs_is_not_taken_for_one(self, pupils, spec_with):
        frame = pupils(150, 2).assign(flag=0.0)
        frame.loc[[0, 2, 4], "flag"], frame.loc[[1, 3, 5], "flag"] = 1, np.nan
        assert type_survey(table_from_frame(frame), load_spec(spec_with())).columns["flag"].level is None


class TestPredictors:
    @pytest.mark.parametrize(
        "predictor",
        [
            lambda frame: frame["x"],
            lambda frame: frame["x"] + 1e-9 * np.sin(frame.index),
            lambda frame: 3.0,
            lambda frame: frame["y"].isna() * 50.0,
        ],
        ids=["duplicate", "near duplicate", "constant", "constant where y is observed"],
    )
    def test_a_useless_predictor_does_no_harm(self, pupils, spec_with, impute, predictor):
        frame = pupils().assign(z=predictor)
        run = impute(frame, spec_with({"z": "continuous"}))
        assert follows_x(frame, run)
        assert np.abs(run.imputed["y"]).max() < 12

    def test_more_columns_than_rows(self, pupils, spec_with, impute, rng):
        noise = pd.DataFrame(rng.normal(size=(120, 300))).add_prefix("z")
        frame = pupils(6).join(noise)
        assert follows_x(frame, impute(frame, spec_with(dict.fromkeys(noise, "continuous"))))

    @pytest.mark.parametrize("scale", [1e-8, 1e9])
    def test_units_only_rescale_the_answer(self, pupils, spec_with, impute, scale):
        frame = pupils()
        rescaled = impute(frame.assign(x=frame["x"] / scale, y=frame["y"] * scale), spec_with())
        np.testing.assert_allclose(
            rescaled.imputed["y"] / scale, impute(frame, spec_with()).imputed["y"], atol=1e-3
        )


class TestCategories:
    @pytest.mark.parametrize("kind", ["ordinal", "nominal"])
    @pytest.mark.parametrize(
        ("seen", "unseen"),
        [(["low", "mid", "high"], []), ([1, 5, 40], []), ([1, 2, 3], [4])],
        ids=["text", "codes with gaps", "a level never seen"],
    )
    def test_levels_follow_their_predictor(self, pupils, spec_with, impute, rng, kind, seen, unseen):
        frame = pupils()
        truth = np.array(seen)[np.digitize(frame["x"] + rng.normal(0, 0.3, 240), [-0.5, 0.5])]
        frame["k"] = blanked(truth, rng)
        run = impute(frame, spec_with({"k": {"type": kind, "levels": seen + unseen}}))
        assert (run.imputed["k"] == truth[frame["k"].isna()]).mean() > 0.5

    @pytest.mark.parametrize("kind", ["binary", "ordinal", "nominal"])
    def test_a_level_seen_once_stays_rare(self, pupils, spec_with, impute, rng, kind):
        frame = pupils().assign(k=blanked(rng.integers(0, 1 if kind == "binary" else 3, 240), rng))
        frame.loc[0, "k"] = 7
        assert (impute(frame, spec_with({"k": kind}), m=5).imputed["k"] == 7).mean() < 0.08

    def test_eighty_levels(self, pupils, spec_with, impute, rng):
        frame = pupils(size=60).assign(k=blanked([f"job {job}" for job in rng.integers(0, 80, 720)], rng))
        assert len(np.unique(impute(frame, spec_with({"k": "nominal"})).imputed["k"])) > 50

    def test_a_one_percent_item(self, pupils, spec_with, impute, rng):
        frame = pupils(20, 100).assign(flag=blanked(np.arange(2000) % 100 == 7, rng, 0.3).astype(float))
        assert 0.002 < impute(frame, spec_with(), m=5).imputed["flag"].mean() < 0.03

    def test_perfect_separation(self, pupils, spec_with, impute, rng):
        frame = pupils()
        frame["flag"] = blanked((frame["x"] > 0).astype(float), rng)
        truth = (frame["x"] > 0)[frame["flag"].isna()].to_numpy()
        assert (impute(frame, spec_with()).imputed["flag"] == truth).mean() > 0.85

    @pytest.mark.parametrize("levels", [None, [0, 1]])
    def test_only_one_level_observed(self, pupils, spec_with, impute, rng, levels):
        frame = pupils().assign(flag=blanked(np.ones(240), rng))
        run = impute(frame, spec_with({"flag": {"type": "binary", "levels": levels}}))
        assert run.imputed["flag"].mean() > 0.9
        assert "flag" in run.warning


class TestGaps:
    def test_none_at_all(self, pupils, spec_with, impute):
        frame = pupils().dropna()
        assert all(completed.equals(frame) for completed in impute(frame, spec_with()).copies)

    def test_exactly_one(self, pupils, spec_with, impute):
        frame = pupils().dropna().reset_index(drop=True)
        frame.loc[5, "y"] = np.nan
        assert len(np.unique(impute(frame, spec_with()).imputed["y"])) == 3

    @pytest.mark.parametrize("name", ["y", "flag"])
    def test_nearly_all_of_a_column(self, pupils, spec_with, impute, name):
        frame = pupils()
        frame[name] = frame[name].where(frame.index % 40 == 0)
        imputed = impute(frame, spec_with()).imputed[name]
        assert 0 < imputed.std() < 30

    def test_a_row_with_nothing_but_its_cluster(self, pupils, spec_with, impute):
        frame = pupils()
        frame.loc[0, ["x", "y", "flag"]] = np.nan
        drawn = impute(frame, spec_with(), m=60).imputed["x"]
        assert drawn.mean() == pytest.approx(frame.x.mean(), abs=0.5 * frame.x.std())
        assert drawn.std() == pytest.approx(frame.x.std(), rel=0.3)
        assert len(np.unique(drawn)) > 40
