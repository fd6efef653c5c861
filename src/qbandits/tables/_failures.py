"""How tables mark a failure: by a word in place of a value, or in a column of flags or codes."""

import re
from collections.abc import Sequence

from qbandits.tables._numbers import MISSING
from qbandits.tables._units import words_of

FAILURES = frozenset(
    {"timeout", "timed out", "dnf", "fail", "failed", "failure", "error", "err", "crash", "oom"}
)
SUCCESSES = frozenset({"ok", "success", "succeeded", "successful", "pass", "passed", "done"})
_TRUE = frozenset({"true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"})
_FALSE = frozenset({"false", "f", "no", "n", "0", "0.0", "falsch", "faux"})
BOOLEANS = _TRUE | _FALSE

_SUCCESS_HEADING = re.compile(r"(\w+ )?(success|successful|succeeded|ok|passed)|expected response")
_FAILURE_HEADING = re.compile(
    r"(\w+ )*(fail|failed|failure|errors?|err|errored|exception|timeout|timed out|crashed)"
    r"( (code|msg|message|type|reason|flag))?|(exit|return) ?(codes?|status)|exit|rc|errno"
)
_STATUS_HEADING = re.compile(r"(\w+ )*(status|code|statuscode|responsecode|result|outcome|state)")
_FAILURE_TEXT = re.compile(
    r"fail|error|exception|time[d _-]*out|abort|crash|refused|unavailable|exceeded|killed|^ko$"
)
_HTTP_STATUS = re.compile(r"([1-5]\d\d)(\.0| .*)?")


def is_failure(cell: str) -> bool:
    """Whether a stripped cell that stands in place of a value tells of a failure."""
    text = cell.lower()
    return text in FAILURES or bool(_FAILURE_TEXT.search(text))


def is_timeout(cell: str) -> bool:
    """Whether such a failure is one of taking too long."""
    return bool(re.search(r"time[d _-]*out|^dnf$", cell.lower()))


def flag_style(heading: str) -> str | None:
    """Return what a heading says that its column records: "success", "failure" or "status"."""
    words = " ".join(words_of(heading))
    styles = {"success": _SUCCESS_HEADING, "failure": _FAILURE_HEADING, "status": _STATUS_HEADING}
    return next((style for style, pattern in styles.items() if pattern.fullmatch(words)), None)


def failing_cells(heading: str, cells: Sequence[str]) -> list[bool] | None:
    """Say which of a column's distinct cells mark a failure, or None if that cannot be told.

    >>> failing_cells("success", ["true", "false"]), failing_cells("status", ["200", "503", "0"])
    ([False, True], [False, True, True])
    >>> failing_cells("status", ["0", "1"]) is None
    True
    """
    style, texts = flag_style(heading), [cell.lower() for cell in cells]
    if style == "success":
        return [text in _FALSE or bool(_FAILURE_TEXT.search(text)) for text in texts]
    if style == "failure":
        return [text not in MISSING | _FALSE | SUCCESSES for text in texts]
    if any(_HTTP_STATUS.fullmatch(text) for text in texts):
        return [_is_failed_request(text) for text in texts]
    # Zero is a success as an exit status, and a failure as a flag.
    if sum(text in BOOLEANS or text.lstrip("-").isdecimal() for text in texts) > 1:
        return None
    return list(map(is_failure, texts))


def _is_failed_request(text: str) -> bool:
    if status := _HTTP_STATUS.fullmatch(text):
        return int(status[1]) >= 400
    return text not in MISSING | SUCCESSES  # as 0 or a message, where no response came
