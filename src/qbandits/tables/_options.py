"""What the user has said about a table, and how to tell them what else to say."""

import json
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from qbandits import _checks
from qbandits._text import printable

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_NAMES = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_arms`. With ``flags``, messages spell them as the command line does."""

    arm: str | None = None
    value: str | None = None
    wide: bool = False
    columns: Sequence[str] = ()
    header_line: int | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    encoding: str | None = None
    sheet: str | None = None
    flags: bool = False

    def __post_init__(self) -> None:
        fields = vars(self)
        for name in ("arm", "value", "separator", "decimal", "encoding", "sheet"):
            if fields[name] is not None:
                fields[name] = _text(name, fields[name])
        for name in ("columns", "missing"):
            listed = fields[name] if isinstance(fields[name], list | tuple) else [fields[name]]
            fields[name] = tuple(_text(name, item) for item in listed)
        _checks.flag("wide", self.wide)
        if self.header_line is not None:
            fields["header_line"] = _checks.whole("the header line", self.header_line, 0)
        if self.separator is not None:
            fields["separator"] = _SEPARATOR_NAMES.get(self.separator.lower(), self.separator)
            if len(self.separator) != 1 or self.separator in '"\r\n\0':
                raise ValueError(
                    "the separator must be tab, space, or one character other than a quote or "
                    f"a line end, not {self.separator!r}"
                )
        if self.decimal is not None:
            fields["decimal"] = _DECIMAL_NAMES.get(self.decimal.lower(), self.decimal)
            if self.decimal not in (".", ","):
                raise ValueError(f"the decimal mark must be point or comma, not {self.decimal!r}")
        if (self.wide or self.columns) and (self.arm is not None or self.value is not None):
            raise ValueError(
                f"a table is either long, with {self.spell(arm='COLUMN', value='COLUMN')}, or "
                f"wide, with {self.spell(wide=True)} or {self.spell(columns=['A', 'B'])}; not both"
            )

    def spell(self, **settings: str | int | list[str]) -> str:
        """Write settings as the user would type them."""
        if not self.flags:
            return ", ".join(
                f"{key}={value if value is True else json.dumps(value, ensure_ascii=False)}"
                for key, value in settings.items()
            )
        words = []
        for key, value in settings.items():
            flag = "--" + key.replace("_", "-")
            values = [] if value is True else value if isinstance(value, list) else [str(value)]
            typed = [shlex.quote(item) for item in values]
            glue = "=" if typed and typed[0].startswith("-") else " "
            words.append(f"{flag}{glue}{' '.join(typed)}".rstrip())
        return printable(" ".join(words))


def quoted(text: str) -> str:
    """Quote a cell for a message, cut to a readable length."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Iterable[str], most: int = 20) -> str:
    """Quote the first few of some names."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


def _text(name: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise TypeError(f"{name} must be text, not {value!r}")
    return str(value)
