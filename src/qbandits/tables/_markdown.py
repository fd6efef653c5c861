"""A Markdown table, or one that psql prints, as delimited text with the same line numbers."""

import re

from qbandits._text import counted

# The line of dashes below the header, which has a bar or a plus between or around them.
_RULE = re.compile(r"(?m)^(?=.*[|+]) *\|? *:?-+:? *([|+] *:?-+:? *)*\|? *$")
_EMPHASIS = re.compile(r"(?<![^|\s])(\*\*|`)([^|]*?)\1(?![^|\s])")
_SNIFFED = 2**14


def as_delimited(text: str, notes: list[str]) -> str | None:
    """Return the table with bars between its cells and nothing around it, or None if it is none."""
    start = "\n".join(text[:_SNIFFED].splitlines())
    rule = next(
        (m for m in _RULE.finditer(start) if "--" in m[0] or ":-" in m[0] or m[0].startswith("|-")),
        None,
    )
    header = start.count("\n", 0, rule.start()) - 1 if rule else -1
    if header < 0 or "|" not in start.split("\n")[header]:
        return None
    lines = re.split(r"\r\n|\r|\n", text)
    has_borders = lines[header].lstrip().startswith("|")
    table, prose = [""] * len(lines), 0
    for number, line in enumerate(map(str.strip, lines)):
        if number > header + 1 and "--" in line and _RULE.fullmatch(line):
            raise ValueError(f"line {number} starts a second table; save each in a file of its own")
        if number < header or "|" not in line:
            prose += bool(line) and not line.startswith("```")
        elif number != header + 1:
            cells = line.removeprefix("|").removesuffix("|") if has_borders else line
            table[number] = _EMPHASIS.sub(r"\2", cells) if "*" in line or "`" in line else cells
    if prose:
        notes.append(f"skipped {counted(prose, 'line')} around the table")
    return "\n".join(table) + "\n"
