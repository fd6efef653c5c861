"""k6's ``--out csv`` and ``--out json``: a row for each metric of each request."""

import codecs
import itertools
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qbandits.tables import _json, _limits
from qbandits.tables._options import Options, listing, quoted
from qbandits.tables._source import Cells, Preset, Source, source_of_columns
from qbandits.tables._summaries import summary_error
from qbandits.tables._units import any_unit

_DURATION = "http_req_duration"
# The built-in metrics that are times, all in milliseconds.
_TIMES = re.compile(
    r"http_req_(duration|blocked|connecting|tls_handshaking|sending|waiting|receiving)"
    r"|(iteration|group|grpc_req|ws_session)_duration|ws_(connecting|ping)"
)
_FIRST_LINE = re.compile(
    r'\ufeff?\s*\{(?=.*"type": ?"(Metric|Point)")(?=.*"metric": ?")(?=.*"data": ?\{)'
)
_DECLARATION = re.compile(r'"metric": ?"([^"]*)"')
# These tags say the same as the name or the status, or nothing about a request's time.
_NO_FACTORS = frozenset(
    {"timestamp", "metric_value", "url", "status", "error", "error_code", "expected_response"}
    | {"vu", "iter", "metadata"}
)


def recognised(source: Source, options: Options) -> Source | None:
    """Return the table with the meaning of its columns, if its headings are k6's."""
    headings = list(source.headings)
    if not {"metric_name", "metric_value"} <= set(headings):
        return None
    # Other tables have these two headings too, but none of k6's own metrics.
    names = {line.cell(headings.index("metric_name")) for line in source.sample}
    if not any(_TIMES.fullmatch(name) or name in ("vus", "http_reqs") for name in names):
        return None
    return _with_meaning(source, _wanted_metrics(options))


def is_json(start: str) -> bool:
    """Whether a file starts with one of k6's JSON lines."""
    return bool(_FIRST_LINE.match(start.replace("\r", "\n")))


def refuse_summary(document: Any) -> None:
    """Refuse the end-of-test summary, which holds a few statistics of each metric."""
    metrics = document.get("metrics") if isinstance(document, dict) else None
    if isinstance(metrics, dict) and ("root_group" in document or _DURATION in metrics):
        raise summary_error("k6's end-of-test summary", "run k6 with --out json=FILE")


def read_json(chunks: Iterable[bytes], encoding: str, options: Options) -> Source:
    """Take the points of the wanted metrics, under the headings that k6's CSV has."""
    metrics, notes = _wanted_metrics(options), list[str]()
    values, lines, codes = array("d"), array("i"), array("i")
    # Requests share their tags, so each distinct set of them is held once.
    tag_sets: dict[tuple[tuple[str, Any], ...], int] = {}
    declared: dict[str, None] = {}
    for number, line, is_last in _lines(chunks, encoding, metrics, declared):
        for point in _json.parse_line(number, line, notes, is_last=is_last):
            try:
                if point["type"] != "Point" or (metrics and point["metric"] not in metrics):
                    continue
                tags = (
                    *(point["data"].get("tags") or {}).items(),
                    ("metric_name", point["metric"]),
                )
                codes.append(tag_sets.setdefault(tags, len(tag_sets)))
                values.append(point["data"]["value"])
            except (KeyError, TypeError, AttributeError, OverflowError):
                raise ValueError(
                    f"line {number} is not one of k6's points: {quoted(line)}; delete it"
                ) from None
            lines.append(number)
    if not values:
        others = sorted(set(declared) - set(metrics), key=lambda m: (not _TIMES.fullmatch(m), m))
        choice = (
            f"; pass one, as in {options.spell(where={'metric_name': others[0]})}" if others else ""
        )
        raise ValueError(
            f"it has no points of {listing(metrics) or 'any metric'}; "
            f"its other metrics are {listing(others) or 'none'}{choice}"
        )

    records = [dict(tags) for tags in tag_sets]
    headings = list(dict.fromkeys(["metric_name", "metric_value", *itertools.chain(*records)]))

    def column(position: int, rows: int) -> Cells:
        if position == 1:
            return np.asarray(values)[:rows]
        cells = [str(record.get(headings[position], "")) for record in records]
        return [cells[code] for code in codes[:rows]]

    return _with_meaning(source_of_columns(headings, column, lines, notes=tuple(notes)), metrics)


def _wanted_metrics(options: Options) -> list[str]:
    """Return the metrics to keep. None stands for all, where the metrics are the arms."""
    for column, cells in options.conditions().items():
        if column.casefold() == "metric_name":
            return [cell.strip() for cell in cells]
    return [] if (options.arm or "").casefold() == "metric_name" else [_DURATION]


def _with_meaning(source: Source, metrics: Sequence[str]) -> Source:
    headings = list(source.headings)
    is_time = bool(metrics) and all(map(_TIMES.fullmatch, metrics))
    # k6 has judged each response since version 0.31, by the statuses that the script expects.
    failures = ("expected_response",) if "expected_response" in headings else ("status", "error")
    preset = Preset(
        "k6",
        arms=("name", "url", "scenario", "group"),
        value="metric_value",
        costs=("metric_value",) if is_time else (),
        failures=failures if is_time else (),
        where={"metric_name": _DURATION},
        factors=tuple(heading for heading in headings if heading not in _NO_FACTORS),
    )
    units = {headings.index("metric_value"): any_unit("ms")} if is_time else {}
    return replace(source, preset=preset, units=units)


def _lines(
    chunks: Iterable[bytes], encoding: str, metrics: Sequence[str], declared: dict[str, None]
) -> Iterator[tuple[int, str, bool]]:
    """Yield the lines that mention a wanted metric, and note the metrics that others declare.

    Most lines are about other metrics, and a search for a word is far quicker than parsing.
    """
    mentions = re.compile("|".join(re.escape(f'"{name}"') for name in metrics) or r"\S").search
    number, rest = 1, ""
    for text in codecs.iterdecode(chunks, encoding, "replace"):
        text = (rest + text).lstrip("\ufeff")
        *whole, rest = text.split("\n" if "\n" in text else "\r")
        if len(rest) > _limits.LINE_LENGTH:
            raise ValueError(
                f"line {number + len(whole)} is longer than the limit of "
                f"{_limits.LINE_LENGTH:,} characters; k6 writes a point on each line"
            )
        if '"Metric"' in text or number == 1:
            declared.update(dict.fromkeys(_DECLARATION.findall(text)))
        for offset, line in enumerate(whole):
            if mentions(line):
                yield number + offset, line, False
        number += len(whole)
    if rest.strip():
        yield number, rest, True
