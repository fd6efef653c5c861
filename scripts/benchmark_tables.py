"""Time `qbandits best` against a process that only reads the same file with pandas.

For k6's JSON lines, the other process only calls `json.loads` on each line.

Both are whole processes, start-up included, timed as the least CPU time of a few runs.
Exits with status 1 if a target is missed.
"""

import gzip
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

MILLION = 1_000_000
REPEATS = 3
K6_METRICS = ["http_reqs"] + [
    f"http_req_{part}"
    for part in (
        "duration",
        "blocked",
        "connecting",
        "tls_handshaking",
        "sending",
        "waiting",
        "receiving",
        "failed",
    )
]
PEAK_MEMORY = """
import sys, tracemalloc
from qbandits.tables import read_arms
tracemalloc.start()
read_arms(sys.argv[1])
print(tracemalloc.get_traced_memory()[1])
"""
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
    "long, with units": ("arm,time", lambda i, arm, x: f"{arm},{x:.3f} ms", "", []),
    "long, with user ids": (
        "user_id,arm,ms",
        lambda i, arm, x: f"u{i * i % 50021},{arm},{x:.3f}",
        "",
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


def k6_lines(requests: int) -> Iterator[str]:
    """Yield k6's nine points for each request."""
    values = np.random.default_rng(0).lognormal(4.5, 0.5, requests).tolist()
    for i, value in enumerate(values):
        url = f"https://example.com/{i % 8}"
        tags = {"expected_response": "true", "group": "", "method": "GET", "name": url}
        tags |= {"proto": "HTTP/2.0", "scenario": "default", "status": "200", "url": url}
        data = json.dumps(
            {"time": f"2024-05-09T14:34:45.{i:09}+02:00", "value": value, "tags": tags},
            separators=(",", ":"),
        )
        for metric in K6_METRICS:
            yield f'{{"metric":"{metric}","type":"Point","data":{data}}}\n'


def race_k6(path: Path, name: str, lines: Iterable[str], kept: int) -> float:
    """Print the seconds and the memory for a million lines of k6. Return the ratio to a loop."""
    with path.open("w") as file:
        file.writelines(lines)
    loop = f"import json\nfor line in open({str(path)!r}): json.loads(line)"
    ours, output = min(run(best(path, [])) for _ in range(2))
    theirs = min(run(["-c", loop])[0] for _ in range(2))
    if sum(arm["n"] for arm in json.loads(output)["arms"].values()) != kept:
        sys.exit(f"{name}: rows were lost")
    peak = int(run(["-c", PEAK_MEMORY, str(path)])[1])
    print(
        f"{name:<28}{ours:>7.2f} s{theirs:>7.2f} s{ours / theirs:>7.2f}  "
        f"{path.stat().st_size / 2**20:.0f} MiB read in {peak / 2**20:.0f} MiB",
        flush=True,
    )
    return ours / theirs


def refusals(folder: Path) -> Iterator[tuple[str, float]]:
    huge, bomb = folder / "huge.csv", folder / "bomb.csv.gz"
    with huge.open("wb") as file:
        file.truncate(2**31)
    bomb.write_bytes(gzip.compress(b"a,1\n" * 2**22) * 1024)
    (nested := folder / "nested.json").write_text("[" * 10 * MILLION)
    (counts := folder / "counts.csv").write_text("arm,ms,count\na,1,1000000000000\nb,2,5\n")
    for name, (path, flags) in {
        "a 2 GiB file": (huge, []),
        "gzip that hides its size of 16 GiB": (bomb, []),
        "JSON nested ten million deep": (nested, []),
        "a count of a trillion": (counts, ["--count", "count"]),
    }.items():
        seconds, output = run(best(path, flags), status=2)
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
        print(
            f"{'a million lines of k6':<28}{'best':>9}{'loads':>9}{'ratio':>7}  (target: at most 2)"
        )
        requests = MILLION // len(K6_METRICS)
        durations = (line for line in k6_lines(MILLION) if '"http_req_duration"' in line)
        k6 = [
            race_k6(path, "nine metrics", k6_lines(requests), requests),
            race_k6(path, "durations alone", durations, MILLION),
        ]
        for name, seconds in refusals(Path(folder)):
            print(f"refusing {name}: {seconds:.2f} s")
    return int(growth > 10 or max(k6) > 2 or any(ratio > 3 for _, ratio in results.values()))


if __name__ == "__main__":
    sys.exit(main())
