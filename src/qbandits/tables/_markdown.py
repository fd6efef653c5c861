"""A Markdown table, or one that a database prints, as delimited text with the same line numbers."""

import re

from qbandits._text import counted

# The line of dashes below the header, which has a bar or a plus between or around them.
_RULE = re.compile(r"[|+]? *:?-++:? *([|+] *:?-++:? *)*[|+]?")
_EMPHASIS = re.compile(r"(?<![^|\s])(\*\*|`)([^|]*?)\1(?![^|\s])")
_LINE_END = re.compile(r"\r\n|\r|\n")
_SNIFFED = 2**14


def as_delimited(text: str, notes: list[str]) -> str | None:
    """Return the table with bars between its cells and nothing around it, or None if it is none."""
    start = _LINE_END.split(text[:_SNIFFED])
    rules = (i for i in range(1, len(start)) if "|" in start[i - 1] and _is_rule(start[i]))
    header = next(rules, 0) - 1
    if header < 0:
        return None
    lines = _LINE_END.split(text)
    has_borders = lines[header].lstrip().startswith("|")
    table, prose = [""] * len(lines), 0
    for number, line in enumerate(map(str.strip, lines)):
        if line.startswith("+-") and (
            number < header or "|" not in "".join(lines[number + 1 : number + 2])
        ):
            continue  # the top or the bottom of a box
        if number > header + 1 and "--" in line and _is_rule(line):
            raise ValueError(f"line {number} starts a second table; save each in a file of its own")
        if number < header or "|" not in line:
            prose += bool(line) and not line.startswith("```")
        elif number != header + 1:
            cells = line.removeprefix("|").removesuffix("|") if has_borders else line
            table[number] = _EMPHASIS.sub(r"\2", cells) if "*" in line or "`" in line else cells
    if prose:
        notes.append(f"skipped {counted(prose, 'line')} around the table")
    return "\n".join(table) + "\n"


def _is_rule(line: str) -> bool:
    """A row of missing values, such as "- | -", is none."""
    has_dashes = "--" in line or ":-" in line or "|-" in line
    return has_dashes and ("|" in line or "+" in line) and bool(_RULE.fullmatch(line.strip()))
