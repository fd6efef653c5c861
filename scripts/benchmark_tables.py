"""Time `qbandits best` against a process that only reads the same file with pandas.

Both are whole processes, start-up included, timed as the least CPU time of a few runs.
Exits with status 1 if a target is missed.
"""

import gzip
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

MILLION = 1_000_000
REPEATS = 5
LOAD_TEST = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,success,bytes,Latency"

# Header, a row from its number, its arm and its value, pandas' keywords, and the flags for `best`.
Shape = tuple[str, Callable[[int, str, float], str], str, list[str]]
SHAPES: dict[str, Shape] = {
    "long": ("arm,ms", lambda i, arm, x: f"{arm},{x:.3f}", "", []),
    "long, 17 digits": ("arm,ms", lambda i, arm, x: f"{arm},{x!r}", "", []),
    "long, 1% missing": (
        "arm,ms",
        lambda i, arm, x: f"{arm},{round(x, 3) if i % 100 else 'NA'}",
        "",
        [],
    ),
    "long, quoted": ('"","arm","ms"', lambda i, arm, x: f'"{i}","{arm}",{x:.3f}', "", []),
    "long, decimal commas": (
        "arm;ms",
        lambda i, arm, x: f"{arm};{x:.2f}".replace(".", ","),
        "sep=';', decimal=','",
        [],
    ),
    "wide, 4 arms": (
        "a,b,c,d",
        lambda i, arm, x: f"{x:.3f},{x * 1.1:.3f},{x * 1.2:.3f},{x * 1.3:.3f}",
        "",
        [],
    ),
    "load test, 9 columns": (
        LOAD_TEST,
        lambda i, arm, x: f"{1700000000000 + i},{x:.0f},{arm},200,OK,Group 1-{i % 99},true,8745,51",
        "",
        ["--arm", "label", "--value", "elapsed"],
    ),
}


def rows(shape: Shape) -> Iterator[str]:
    rng = np.random.default_rng(0)
    arms = rng.integers(8, size=MILLION)
    values = rng.lognormal(4.5 + 0.02 * arms, 0.5)
    for i, (arm, value) in enumerate(zip(arms.tolist(), values.tolist(), strict=True)):
        yield shape[1](i, f"variant-{arm}", value) + "\n"


def run(arguments: list[str], status: int = 0) -> tuple[float, bytes]:
    """Return a Python process's CPU seconds and output."""
    before = os.times()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, check=False)
    after = os.times()
    if done.returncode != status:
        sys.exit(done.stderr.decode())
    spent = after.children_user + after.children_system
    return spent - before.children_user - before.children_system, done.stdout + done.stderr * status


def best(path: Path, flags: list[str]) -> list[str]:
    return ["-m", "qbandits", "best", str(path), "-q", "p95", "--minimize", "--json", *flags]


def race(name: str, path: Path, shape: Shape, count: int, repeats: int) -> tuple[float, float]:
    """Print and return the seconds of `best`, and their ratio to pandas'."""
    ours, theirs = [], []
    for _ in range(repeats):
        seconds, output = run(best(path, shape[3]))
        ours.append(seconds)
        theirs.append(run(["-c", f"import pandas; pandas.read_csv({str(path)!r}, {shape[2]})"])[0])
    if sum(arm["n"] for arm in json.loads(output)["arms"].values()) < 0.99 * count:
        sys.exit(f"{name}: rows were lost")
    ratio = min(ours) / min(theirs)
    print(f"{name:<28}{min(ours):>7.2f} s{min(theirs):>7.2f} s{ratio:>7.2f}", flush=True)
    return min(ours), ratio


def refusals(folder: Path) -> Iterator[tuple[str, float]]:
    huge, bomb = folder / "huge.csv", folder / "bomb.csv.gz"
    with huge.open("wb") as file:
        file.truncate(2**31)
    bomb.write_bytes(gzip.compress(b"a,1\n" * 2**22) * 1024)
    for name, path in {"a 2 GiB file": huge, "gzip that hides its size of 16 GiB": bomb}.items():
        seconds, output = run(best(path, []), status=2)
        if b"limit" not in output:
            sys.exit(output.decode())
        yield name, seconds


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        print(f"{'a million rows':<28}{'best':>9}{'pandas':>9}{'ratio':>7}  (target: at most 3)")
        results = {}
        for name, shape in SHAPES.items():
            path.write_text(f"{shape[0]}\n{''.join(rows(shape))}")
            results[name] = race(name, path, shape, MILLION, REPEATS)
        shape = SHAPES["long"]
        path.write_text(f"{shape[0]}\n{''.join(rows(shape)) * 10}")
        growth = (
            race("long, ten million rows", path, shape, 10 * MILLION, 2)[0] / results["long"][0]
        )
        print(f"ten million rows take {growth:.1f} times as long as one (target: at most 10)")
        for name, seconds in refusals(Path(folder)):
            print(f"refusing {name}: {seconds:.2f} s")
    return int(growth > 10 or any(ratio > 3 for _, ratio in results.values()))


if __name__ == "__main__":
    sys.exit(main())
