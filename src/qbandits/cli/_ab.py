"""``qbandits ab``: compare the quantiles of two arms in a file."""

import argparse

from qbandits._text import printable
from qbandits.analysis import (
    Comparison,
    compare_of,
    confidence,
    level_name,
    number_format,
    p_value_text,
    pair_of,
)
from qbandits.cli import _answers, _table_arguments
from qbandits.goal import parse_quantile


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    _table_arguments.add_file(parser)
    _table_arguments.add_question(parser)
    parser.add_argument("--a", metavar="ARM", help="the baseline (default: the first of two arms)")
    parser.add_argument("--b", metavar="ARM", help="the arm to compare with it")
    _table_arguments.add_layout(parser)


def execute(args: argparse.Namespace) -> int:
    """Read the table and print the answer."""
    level, options = parse_quantile(args.quantile), _table_arguments.options_of(args)
    table = _table_arguments.load_table(args.file, options)
    pair = pair_of(table, args.a, args.b, options)
    answer = compare_of(table, pair, level, args.delta, args.t_opt)
    _answers.print_answer(answer.to_dict(), None if args.json else _describe(answer, table.value))
    if args.plot:
        from qbandits.report import answers

        _answers.print_notes(answers.save(answers.plot_comparison(answer, table.value), args.plot))
    return 0


def _describe(answer: Comparison, value: str | None) -> str:
    a, b, level = printable(answer.a), printable(answer.b), level_name(answer.quantile)
    show = number_format((answer.difference, answer.lower, answer.upper))
    evidence = f"always-valid {p_value_text(answer.p_value)}"
    if answer.higher is None:
        verdict = f"No difference shown yet ({evidence}), which does not mean that there is none."
    else:
        side = "higher" if answer.higher == answer.b else "lower"
        verdict = f"The {level} of {b} is {side} than that of {a} ({evidence})."
    lines = [
        f"{level}{f' of {printable(value)}' if value else ''}, with "
        f"{confidence(answer.delta)} confidence.",
        "",
        _answers.arms_table(answer.arms, answer.quantile, {}),
        "",
        f"{b} minus {a}: {show(answer.difference)}, between {show(answer.lower)} and "
        f"{show(answer.upper)}.",
        verdict,
    ]
    if answer.too_few:
        who = _answers.names(answer.too_few, answer.arms)
        lines.append(_answers.too_few_rows(who, answer.quantile, answer.rows_needed))
    return "\n".join(lines)
