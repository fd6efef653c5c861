"""`interval` on standard input."""

import io
import json
import signal
import subprocess
import sys
import threading
import types

import numpy as np
import pytest

from qbandits.analysis import interval
from qbandits.cli.main import main

VALUES = np.random.default_rng(0).lognormal(size=300).round(2).tolist()
LINES = "".join(f"{value}\n" for value in VALUES)
TABLE = "Arm,v\n" + "".join(f'"São, P",{value}\nb,1\n' for value in VALUES)


class Trickle(io.BytesIO):
    def read1(self, size=-1):
        return super().read1(37)  # splits lines, and characters too


@pytest.fixture
def follow(monkeypatch, capsys):
    def follow(data, *flags, status=0):
        data = data.encode() if isinstance(data, str) else data
        monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=Trickle(data)))
        assert main(["interval", "-q", "p50", "--json", *flags]) == status
        out, err = capsys.readouterr()
        return [json.loads(line) for line in out.splitlines()], err

    return follow


@pytest.mark.parametrize(
    ("data", "flags"),
    [
        (LINES, []),
        (LINES.rstrip(), ["-"]),
        ("# start\nms\n\n" + LINES + "NA\n", []),
        (LINES.replace("\n", "\r\n").encode("utf-16"), []),
        (LINES.replace(".", ","), ["--decimal", "comma"]),
        (TABLE, ["--arm", "arm", "--only", "São, P", "--value", "v"]),
    ],
    ids=["plain", "dash", "header", "utf-16", "commas", "table"],
)
def test_each_line_is_the_interval_so_far(follow, data, flags):
    answers, _ = follow(data, *flags)
    assert len(answers) > 10
    assert answers[-1]["n"] == len(VALUES)
    for answer in answers[::5]:
        expected = interval(VALUES[: answer["n"]], 0.5).to_dict()
        assert all(answer[key] == expected[key] for key in ("estimate", "lower", "upper"))


@pytest.mark.parametrize(
    ("line", "remedy"),
    [("oops", "--missing oops"), ("1,5", "--decimal comma"), ("1e301", "timeout")],
)
def test_a_bad_line_loses_nothing_before_it(follow, line, remedy):
    answers, err = follow(f"{LINES}NA\n{line}\n5\n", status=2)
    assert answers[-1]["n"] == len(VALUES)
    assert f"line 302: '{line}'" in err
    assert remedy in err
    assert "skipped 1 missing value, on line 301" in err


def test_a_row_that_does_not_fit_loses_nothing_before_it(follow):
    answers, err = follow("arm,v\nb,7\nb,9\nb,1,2\nb,5\n", "--value", "v", status=2)
    assert (answers[-1]["n"], answers[-1]["estimate"]) == (2, 8)
    assert "line 4" in err


@pytest.mark.parametrize(
    ("data", "flags", "message"),
    [
        ("", [], "no numbers"),
        (TABLE, [], "--value COLUMN"),
        (TABLE, ["--only", "b"], "--arm COLUMN"),
        (TABLE, ["--arm", "arm", "--only", "c", "--value", "v"], "no numbers for the arm 'c'"),
        (b"\x1f\x8b\x08", [], "plain text"),
    ],
    ids=["empty", "table", "only", "absent arm", "gzip"],
)
def test_refusals(follow, data, flags, message):
    answers, err = follow(data, *flags, status=2)
    assert message in err
    assert not answers


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_it_answers_while_the_pipe_is_open_and_again_at_ctrl_c():
    with subprocess.Popen(
        [sys.executable, "-m", "qbandits", "interval", "-q", "p50"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        # A test run in the background would pass on that SIGINT is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        try:
            for count in (1, 2):
                print(7, file=process.stdin, flush=True)
                assert process.stdout.readline().split()[:3] == [str(count), "p50", "7,"]
            process.send_signal(signal.SIGINT)
            assert "(2 rows)" in process.stdout.read()
            assert process.wait() == 130
        finally:
            watchdog.cancel()
