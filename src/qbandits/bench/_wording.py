"""Settings and error rates as text, the same in every table and plot."""

import math


def setting_text(value: object) -> str:
    """Write a setting as it would stand in a suite file.

    >>> [setting_text(value) for value in (0.1 + 0.2, 2000, "5%", True)]
    ['0.3', '2000', '5%', 'true']
    """
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def percent_text(share: float, runs: int) -> str:
    """Write a share of so many runs, with enough decimals that one run does not round to none.

    >>> percent_text(1 / 64, 64), percent_text(1 / 5000, 5000)
    ('1.6%', '0.02%')
    """
    return f"{share:.{max(1, math.ceil(math.log10(runs)) - 2)}%}"
