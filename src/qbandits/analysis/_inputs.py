"""Argument handling that the three answers share."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict

from qbandits.tables import DataWarning, listing, quoted, tidy_name
from qbandits.tables import Failed as Failed
from qbandits.tables import Where as Where

if TYPE_CHECKING:
    from narwhals.typing import IntoFrame

Data: TypeAlias = "Mapping[Any, Iterable[Any]] | IntoFrame"

T_OPT = 1000
CONSEQUENCE = "the guarantee needs independent samples from one distribution per arm"


class RowKeywords(TypedDict, total=False):
    """The keywords of `qbandits.read_arms` that choose rows."""

    where: Where
    count: str | None
    failed: Failed | None
    skip: int
    one_per: str | None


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
