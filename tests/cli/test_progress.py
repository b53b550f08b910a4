import json
import os
import pty
import termios
import tty
from pathlib import Path

import numpy as np
import pytest

from mpi_tdse.cli import console, wording
from mpi_tdse.cli.progress import Bar, Lines


def log_of(capsys, steps, seconds_a_step, first=0):
    now = 1000.0
    lines = Lines(steps, clock=lambda: now)
    for step in range(first, steps + 1):
        lines.show(step, step / 100)
        now += seconds_a_step
    return capsys.readouterr().err.splitlines()


def test_a_short_run_logs_nothing(capsys):
    assert log_of(capsys, 900, 0.01) == []


def test_the_time_left_of_a_resumed_run_counts_this_launch_only(capsys):
    line = log_of(capsys, 200, 2, first=100)[0]
    assert line == "step 105 of 200 (52%), t = 1.05: 10 s so far, about 3 min 10 s left"


def test_a_day_logs_every_ten_minutes_at_least_and_stays_short(capsys):
    steps = [int(line.split()[1]) for line in log_of(capsys, 86400, 1)]
    assert 10 <= min(np.diff(steps)) < max(np.diff(steps)) <= 600
    assert len(steps) < 200


def test_a_message_clears_the_bar_and_the_bar_fits_the_terminal(read_screen):
    screen, terminal = pty.openpty()
    tty.setraw(terminal)
    termios.tcsetwinsize(terminal, (24, 60))
    bar = Bar(10, os.fdopen(terminal, "w"))
    bar.show(5, 0.25)
    bar.tell("warning: look")
    bar.close()
    frames = read_screen(screen).split("\r")
    assert "warning: look\n" in frames
    assert any("step 5 of 10, t = 0.25" in frame for frame in frames)
    assert max(map(len, frames)) < 60


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0.0123, "0.012 s"), (12.34, "12.3 s"), (59.99, "1 min 0 s"), (90061, "25 h 1 min")],
)
def test_durations(seconds, words):
    assert wording.duration(seconds) == words


def test_json_is_strict(capsys):
    console.print_json({"a": np.array([1.5, np.nan]), "b": (np.int64(2), np.inf), "c": Path("p")})
    assert json.loads(capsys.readouterr().out) == {"a": [1.5, None], "b": [2, None], "c": "p"}
