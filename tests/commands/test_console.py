import io
import signal
import sys
import time

import pandas as pd
import pytest

from vbmi_cli.commands import console
from vbmi_cli.commands.progress import Step, logged_step
from vbmi_cli.parallel.signals import Stopped, stop_on_signals

HOSTILE = "[red]a\x1b[2J:smile:"
SHOWN = r"[red]a\x1b[2J:smile:"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def talkative(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    console.set_quiet(False)


def test_users_text_stays_text_on_a_terminal(monkeypatch):
    for stream in ("stdout", "stderr"):
        monkeypatch.setattr(sys, stream, Terminal())
    console.print_table(pd.DataFrame({HOSTILE: [HOSTILE], "share": [0.25]}), HOSTILE, {"share": ".0%"})
    console.warn(HOSTILE)
    with console.progress(HOSTILE, 2) as step:
        step.advance(2)
    assert sys.stdout.getvalue().count(SHOWN) == 3
    assert "25%" in sys.stdout.getvalue()
    assert sys.stderr.getvalue().count(SHOWN) >= 2
    assert "\x1b[2J" not in sys.stdout.getvalue() + sys.stderr.getvalue()


def test_time_left_follows_the_pace(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 0)
    step = Step(10)
    monkeypatch.setattr(time, "monotonic", lambda: 20)
    step.advance(2)
    assert str(step) == "2/10, 0:01:20 left"


def test_a_log_gets_a_line_now_and_then(monkeypatch):
    lines = []
    monkeypatch.setattr(time, "monotonic", lambda: 0)
    step = logged_step("Imputing", 70, lines.append)
    monkeypatch.setattr(time, "monotonic", lambda: step.done)
    for _ in range(70):
        step.advance()
    assert lines == ["Imputing...", "Imputing: 30/70, 0:00:40 left", "Imputing: 60/70, 0:00:10 left"]


def test_a_signal_that_lands_in_a_destructor_still_stops_the_work():
    class Interrupted:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Stopped, match="SIGTERM"), stop_on_signals():
        Interrupted()
        for _ in range(3000):
            time.sleep(0.01)
