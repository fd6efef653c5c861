"""JMeter's CSV results (.jtl): a row for each sample, with its times in milliseconds."""

from dataclasses import replace

from qbandits.tables._source import Preset, Source
from qbandits.tables._units import any_unit

_TIMES = ("elapsed", "Latency", "Connect", "IdleTime")
_PRESET = Preset(
    "JMeter",
    arms=("label",),
    value="elapsed",
    costs=_TIMES,
    failures=("success",),
    factors=("label", "Hostname"),
)


def recognised(source: Source) -> Source | None:
    """Return the table with the meaning of its columns, if its headings are JMeter's."""
    headings = {heading.casefold(): i for i, heading in enumerate(source.headings)}
    # Each column can be switched off, and other tables have a label, a time and a success too.
    is_marked = "timeStamp" in source.headings or {"responsecode", "threadname"} & set(headings)
    if not is_marked or not {"elapsed", "label"} <= set(headings):
        return None
    units = {headings[t.casefold()]: any_unit("ms") for t in _TIMES if t.casefold() in headings}
    preset = _PRESET if "success" in headings else replace(_PRESET, failures=("responseCode",))
    return replace(source, preset=preset, units=units)
