"""A table of text as Markdown or LaTeX, in which a user's names stay plain text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from qbandits._text import printable

# Not every Markdown lets a backslash escape the second group, but each reads HTML's entities.
_MARKDOWN = {char: "\\" + char for char in "\\`*_[]|"} | {
    "&": "&amp;",
    "<": "&lt;",
    ">": "&gt;",
    "~": "&#126;",
    "$": "&#36;",
}
_LATEX = {char: "\\" + char for char in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    # The default font encoding has other symbols in these places.
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "≥": r"$\geq$",
    "†": r"$^\dagger$",
    "§": r"$^\S$",
    "‡": r"$^\ddagger$",
    "\N{EN DASH}": r"\textendash{}",
}


class Bold(str):
    """A cell that stands out."""

    __slots__ = ()


@dataclass(frozen=True)
class Table:
    """Rows of text under a header.

    Attributes:
        align: For each column, ``l`` (left) or ``r`` (right).
        notes: Short sentences that say how to read it.
        group_starts: The rows, from 0, that begin a new group.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    notes: Sequence[str] = ()
    group_starts: frozenset[int] = frozenset()


def markdown(table: Table) -> str:
    """Return a pipe table, with the notes as a paragraph below it."""

    def cell(text: str) -> str:
        escaped = printable(text).translate(str.maketrans(_MARKDOWN))
        return f"**{escaped}**" if isinstance(text, Bold) else escaped

    head, *body = ("| " + " | ".join(map(cell, row)) + " |" for row in [table.header, *table.rows])
    rule = "|" + "".join("---:|" if side == "r" else "---|" for side in table.align)
    notes = ["", " ".join(map(cell, table.notes))] if table.notes else []
    return "\n".join([head, rule, *body, *notes]) + "\n"


def latex(table: Table) -> str:
    """Return a ``tabular`` with booktabs' rules, and the notes in its last rows."""

    def cell(text: str) -> str:
        escaped = printable(text).translate(str.maketrans(_LATEX))
        escaped = re.sub("-(?=-)", "-{}", escaped)  # Two hyphens would join into a dash.
        return rf"\textbf{{{escaped}}}" if isinstance(text, Bold) else escaped

    def line(row: Sequence[str]) -> str:
        return " & ".join(map(cell, row)) + r" \\"

    lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{table.align}}}"]
    lines += [r"\toprule", line(table.header), r"\midrule"]
    for number, row in enumerate(table.rows):
        if number and number in table.group_starts:
            lines.append(r"\addlinespace")
        lines.append(line(row))
    lines.append(r"\bottomrule")
    span = rf"\multicolumn{{{len(table.align)}}}{{l}}"
    lines += [rf"{span}{{\footnotesize {cell(note)}}} \\" for note in table.notes]
    return "\n".join([*lines, r"\end{tabular}"]) + "\n"
