"""Argument handling that the three answers share."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from qbandits.tables import DataWarning
from qbandits.tables._grid import tidy_name
from qbandits.tables._options import listing, quoted

if TYPE_CHECKING:
    from pandas import DataFrame

Data: TypeAlias = "Mapping[Any, Iterable[Any]] | DataFrame"

T_OPT = 1000
CONSEQUENCE = "the guarantee needs independent samples from one distribution per arm"


def find_arm(name: object, arms: Mapping[str, object]) -> str:
    """Return the arm that the user means."""
    for spelling in (str(name), tidy_name(str(name))):
        if spelling in arms:
            return spelling
    raise ValueError(f"there is no arm {quoted(str(name))}; the arms are {listing(arms)}")


def announce(notes: Iterable[str], doubts: Iterable[str]) -> None:
    """Warn the caller of the public function."""
    for message in (*notes, *(f"{doubt}; {CONSEQUENCE}" for doubt in doubts)):
        warnings.warn(message, DataWarning, stacklevel=3)
