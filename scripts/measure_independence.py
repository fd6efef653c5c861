"""Measure how often the i.i.d. warning is raised: falsely, and on rows that deserve it.

Each answer has two arms and asks for p95. In the second table only one arm is at fault.
"""

from collections.abc import Callable

import numpy as np
from scipy import signal

from qbandits.confseq import FALSE_ALARMS, sort_and_check

SIZES = (30, 100, 1000, 10_000)
Draw = Callable[[np.random.Generator, int], np.ndarray]

INDEPENDENT: dict[str, Draw] = {
    "continuous": lambda rng, n: rng.standard_cauchy(n),
    "five values": lambda rng, n: 1.0 * rng.integers(5, size=n),
    "0 or 1, 5% ones": lambda rng, n: 1.0 * (rng.random(n) < 0.05),
    "0 or 1, about 4 ones": lambda rng, n: 1.0 * (rng.random(n) < 4 / n),
}
DEPENDENT: dict[str, Draw] = {
    "sorted": lambda rng, n: np.sort(rng.normal(size=n)),
    "mean drifts by 1 sd": lambda rng, n: rng.normal(np.linspace(0, 1, n)),
    "first tenth is 2 sd higher": lambda rng, n: rng.normal(2.0 * (np.arange(n) < n / 10)),
    "spread doubles halfway": lambda rng, n: rng.normal(0, 1 + (np.arange(n) >= n / 2)),
    "autocorrelation 0.3": lambda rng, n: signal.lfilter([1], [1, -0.3], rng.normal(size=n)),
    "autocorrelation 0.7": lambda rng, n: signal.lfilter([1], [1, -0.7], rng.normal(size=n)),
}


def rate(first: Draw, second: Draw, n: int, answers: int) -> float:
    rng = np.random.default_rng(n)
    arms = ({"a": first(rng, n), "b": second(rng, n)} for _ in range(answers))
    return float(np.mean([bool(sort_and_check(pair, 0.95)[1]) for pair in arms]))


def main() -> None:
    print(f"{'rows an arm':<28}" + "".join(f"{n:>9,}" for n in SIZES))
    print(f"false alarms in 10,000 answers (2,000 at the largest size); aim: {FALSE_ALARMS:.1%}")
    for name, draw in INDEPENDENT.items():
        rates = (rate(draw, draw, n, 10_000 if n < SIZES[-1] else 2000) for n in SIZES)
        print(f"{name:<28}" + "".join(f"{share:>9.2%}" for share in rates), flush=True)
    print("detected in 500 answers")
    for name, draw in DEPENDENT.items():
        rates = (rate(draw, INDEPENDENT["continuous"], n, 500) for n in SIZES)
        print(f"{name:<28}" + "".join(f"{share:>9.0%}" for share in rates), flush=True)


if __name__ == "__main__":
    main()
