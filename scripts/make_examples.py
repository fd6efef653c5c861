"""Write the synthetic tables in examples/. The same seed gives the same files."""

from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"

# The median in ms, the spread of its logarithm, and the share of requests 4 times as slow.
# The cache has the best median and mean, and its misses give it the worst p95.
VARIANTS = {
    "baseline": (100, 0.35, 0.01),
    "cache": (45, 0.35, 0.14),
    "pooled": (85, 0.22, 0.005),
    "retry": (95, 0.32, 0.02),
}


def latencies(rng: np.random.Generator, variant: str, count: int) -> np.ndarray:
    median, spread, slow = VARIANTS[variant]
    return rng.lognormal(np.log(median), spread, count) * np.where(rng.random(count) < slow, 4, 1)


def main() -> None:
    rng = np.random.default_rng(0)
    columns = {variant: latencies(rng, variant, 1500) for variant in VARIANTS}
    rows = [f"{name},{column[i]:.1f}\n" for i in range(1500) for name, column in columns.items()]
    (EXAMPLES / "latencies.csv").write_text("variant,latency_ms\n" + "".join(rows), "utf-8")

    # A short pilot, as a spreadsheet in Brazil or Germany would save it.
    pilot = zip(*(latencies(rng, variant, 120) for variant in VARIANTS), strict=True)
    cells = [[f"{value:.1f}".replace(".", ",") for value in row] for row in pilot]
    cells[17][1] = "#N/A"
    lines = ["Pilot run (ms);;;", ";;;", *map(";".join, [VARIANTS, *cells])]
    (EXAMPLES / "pilot.csv").write_text("\n".join(lines) + "\n", "utf-8-sig")


if __name__ == "__main__":
    main()
