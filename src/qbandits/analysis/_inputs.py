"""Argument handling that the answers share."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from qbandits.confseq import CONSEQUENCE
from qbandits.tables import DataWarning, listing, quoted, tidy_name

if TYPE_CHECKING:
    from narwhals.typing import IntoFrame

Data: TypeAlias = "Mapping[Any, Iterable[Any]] | IntoFrame"

T_OPT = 1000


def find_arm(name: object, arms: Mapping[str, object]) -> str:
    """Return the arm that the user means."""
    for spelling in (str(name), tidy_name(str(name))):
        if spelling in arms:
            return spelling
    raise ValueError(f"there is no arm {quoted(str(name))}; the arms are {listing(arms)}")


def announce(notes: Iterable[str], doubts: Iterable[str], cautions: Iterable[str] = ()) -> None:
    """Warn the caller of the public function.

    ``doubts`` are about independence, and get their consequence added. ``cautions`` are a table's
    own warnings, which are complete, and are given once even if they are among the doubts.
    """
    cautions = tuple(cautions)
    explained = [f"{doubt}; {CONSEQUENCE}" for doubt in doubts if doubt not in cautions]
    for message in (*notes, *cautions, *explained):
        warnings.warn(message, DataWarning, stacklevel=3)
