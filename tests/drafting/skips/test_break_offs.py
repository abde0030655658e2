import numpy as np
import pandas as pd
import pytest

ROWS, QUESTIONS = 1500, [f"q{number}" for number in range(16)]


@pytest.fixture
def answers(rng):
    """Refusals have a code, so that many blanks look like a skip."""
    data = pd.DataFrame({name: rng.integers(1, 5, ROWS).astype(float) for name in QUESTIONS})
    return data.mask(rng.random(data.shape) < 0.02, 99)


def stop(data, at):
    """`at` is each row's first unanswered question."""
    return data.mask(np.arange(len(QUESTIONS)) >= at[:, None])


def left_blank(spec):
    return {
        name: variable.applies_if or variable.not_applicable
        for name, variable in spec.variables.items()
        if variable.not_applicable or variable.applies_if not in (None, "true")
    }


def test_break_offs_are_gaps_though_a_column_records_who_finished(draft, answers, rng):
    at = np.where(rng.random(ROWS) < 0.3, rng.integers(2, 12, ROWS), 16)
    answers["q9"] = answers.q9.where(answers.q8 == 1)
    data = stop(answers, at).assign(finished=(at == 16).astype(int))
    data["q14_high"] = (data.q14 > 2).astype(float).where(data.q14 < 99)
    spec, text = draft(data)
    assert left_blank(spec) == {"q9": "q8 == 1"}
    assert f"stopped? {(at < 16).sum()} gaps after a break-off" in text


def test_a_rare_screen_out_among_break_offs_keeps_its_rule(draft, answers, rng):
    answers["q3"] = rng.choice([1, 2], ROWS, p=[0.94, 0.06])
    at = np.where(rng.random(ROWS) < 0.2, rng.integers(2, 12, ROWS), 16)
    spec, _ = draft(stop(answers, np.where(answers.q3 == 2, np.minimum(at, 4), at)))
    assert left_blank(spec) == dict.fromkeys(QUESTIONS[4:], "q3 == 1")


def test_a_last_section_that_half_were_not_given_is_no_break_off(draft, answers, rng):
    at = np.where(rng.random(ROWS) < 0.1, rng.integers(2, 12, ROWS), 16)
    spec, _ = draft(stop(answers, np.where(rng.random(ROWS) < 0.5, np.minimum(at, 10), at)))
    assert left_blank(spec) == dict.fromkeys(QUESTIONS[10:], ("",))
