"""The state file: a line of JSON for the settings, then one for each entry of the ledger.

docs/live.md describes the format for users. Reading one runs no code.
"""

import json
import math
import os
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from qbandits import _checks
from qbandits.goal import Goal
from qbandits.live._ledger import Ledger, Sample, Verdict
from qbandits.live._settings import Settings

FORMAT = "qbandits-search"
FORMAT_VERSION = 1
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_SECONDS_BETWEEN_SYNCS = 1.0


class StateFile:
    """A file that follows a ledger. Lines are only ever added, so a crash can tear only one."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()  # a measurement may change directory
        self._saved = (0, 0)  # entries and bytes: one value, so that they change together
        self._synced = -math.inf

    def read(self) -> tuple[Settings, Ledger] | None:
        """Return the search that the file holds, or None if none has begun."""
        try:
            with self.path.open("rb") as file:
                data = file.read(len(_OPENING))
                if not _OPENING.startswith(data):
                    raise ValueError(f"{self.path} is not a search's state; choose another file")
                data += file.read()
        except FileNotFoundError:
            return None
        *lines, tail = data.split(b"\n")
        if _is_whole(tail):  # an editor may have taken the last newline
            lines.append(tail)
            tail = b""
        if not lines:
            return None
        settings = self._settings(lines[0])
        ledger, arms = Ledger(settings.arms), {name: k for k, name in enumerate(settings.arms)}
        for number, line in enumerate(lines[1:], 2):
            try:
                if line.strip():
                    _enter(json.loads(line), ledger, arms)
            except (ValueError, LookupError, TypeError, OverflowError) as error:
                raise ValueError(
                    f"{self.path} is damaged at line {number} ({type(error).__name__}: {error}); "
                    "delete that line, and the search asks for the sample again"
                ) from error
        self._saved = len(ledger.entries), len(data) - len(tail)
        return settings, ledger

    def write(self, settings: Settings, ledger: Ledger) -> None:
        """Add what the file lacks. After a failure or an interruption, it can be called again."""
        (count, size), entries = self._saved, len(ledger.entries)
        if size and count == entries:
            return
        records = [_record(entry, ledger.names) for entry in ledger.entries[count:]]
        if not size:
            records.insert(0, {"format": FORMAT, "version": FORMAT_VERSION, **asdict(settings)})
        data = "".join(f"{json.dumps(record)}\n" for record in records).encode()
        try:
            self._saved = entries, self._append(data, size)
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot write {self.path}: {error.strerror}. The search still holds every "
                "sample, and its save(path) writes them elsewhere",
            ) from error

    def _append(self, data: bytes, size: int) -> int:
        if not size:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        elif self.path.stat().st_size < size:
            raise self._conflict()
        with self.path.open("a+b") as file:
            file.seek(max(size - 1, 0))
            if size and file.read(1) != b"\n":
                data = b"\n" + data
            beyond = file.read()
            if not data.startswith(beyond):  # else it is this same write, which was interrupted
                if b"\n" in beyond:
                    raise self._conflict()
                file.truncate(size)
                beyond = b""
            file.write(data[len(beyond) :])
            file.flush()  # from here it outlives the process
            if time.monotonic() - self._synced >= _SECONDS_BETWEEN_SYNCS:
                os.fsync(file.fileno())  # and from here, a power cut
                self._synced = time.monotonic()
        return size + len(data)

    def _conflict(self) -> ValueError:
        return ValueError(
            f"{self.path} was changed by another search or program; only one may write to it at "
            "a time. Open it again to go on from what it holds"
        )

    def _settings(self, line: bytes) -> Settings:
        try:
            head = json.loads(line)
            version = _checks.whole("version", head["version"], 1)
            if version <= FORMAT_VERSION:
                seed = _checks.whole("seed", head["seed"], 0)
                arms, goal = tuple(map(str, head["arms"])), Goal(**head["goal"])
                return Settings(arms, goal, head["agent"], seed, head["qbandits"])
        except (ValueError, LookupError, TypeError) as error:
            raise ValueError(
                f"{self.path} is damaged at line 1 ({type(error).__name__}: {error})"
            ) from error
        raise ValueError(
            f"{self.path} has format version {version}, but this qbandits reads up to version "
            f"{FORMAT_VERSION}; upgrade qbandits to open it"
        )


def _is_whole(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except ValueError:
        return False


def _record(entry: Sample | Verdict, names: tuple[str, ...]) -> dict[str, Any]:
    if isinstance(entry, Verdict):
        return {"best": names[entry.arm]}
    value = entry.value if math.isfinite(entry.value) else str(entry.value)  # JSON has no infinity
    return {"arm": names[entry.arm], "number": entry.number, "value": value}


def _enter(record: dict[str, Any], ledger: Ledger, arms: dict[str, int]) -> None:
    if "best" in record:
        ledger.decide(arms[record["best"]])
        return
    value = float(record["value"]) if record["value"] in ("inf", "-inf") else record["value"]
    number = _checks.whole("number", record["number"], 0)
    ledger.add(arms[record["arm"]], number, [_checks.sample(record["arm"], value)])
