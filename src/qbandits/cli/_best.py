"""``qbandits best``: the arm with the best quantile in a file."""

import argparse
import math

from qbandits._text import printable
from qbandits.analysis import (
    Best,
    best_of,
    confidence,
    level_name,
    rounded_up,
    tolerance_text,
    with_unit,
)
from qbandits.cli import _answers, _table_arguments
from qbandits.goal import Goal, parse_quantile


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    _table_arguments.add_file(parser)
    _table_arguments.add_question(parser)
    _table_arguments.add_direction(parser)
    _answers.add_tolerance(parser, "how much worse than the best a winner may be")
    add(
        "--epsilon",
        type=float,
        metavar="E",
        help="the slack in the quantile level within which an arm counts as best; 0 asks for the "
        "very best (default: 0 with a tolerance, else 0.025, or less in the far tails)",
    )
    add(
        "--slack",
        choices=("both", "upper"),
        default="both",
        help="apply the slack to the winner and the others, or to the winner alone (default: both)",
    )
    _table_arguments.add_layout(parser)


def execute(args: argparse.Namespace) -> int:
    """Read the table and print the answer."""
    level = parse_quantile(args.quantile)
    table = _table_arguments.load_table(args.files, _table_arguments.options_of(args, ranked=True))
    tolerance = table.tolerance(args.tolerance)
    goal = Goal(level, args.epsilon, args.delta, args.slack, table.minimize, tolerance=tolerance)
    answer = best_of(table, goal, args.t_opt, epsilon_is_chosen=args.epsilon is not None)
    text = None if args.json else _describe(answer, table.label)
    _answers.print_answer(answer.to_dict(), text, table.warnings)
    _answers.save_plot(args.plot, lambda plots: plots.plot_best(answer, table.label))
    return 0


def _describe(answer: Best, label: str | None) -> str:
    goal, arms = answer.goal, answer.arms
    status = dict.fromkeys(
        answer.in_race, "in the race" if answer.best is None else "not ruled out"
    )
    if answer.best is not None:
        status[answer.best] = "winner"
    lines = [
        f"{_answers.measure(goal.quantile, label)}, {_answers.direction(goal.minimize)}. "
        f"Bounds and verdict hold together with {confidence(goal.delta)} confidence.",
        *_answers.columns_line(answer.columns),
        "",
        _answers.arms_table(arms, goal.quantile, status),
        "",
        *_verdict(answer),
    ]
    if answer.too_few:
        who = _answers.names(answer.too_few, arms)
        lines.append(_answers.too_few_rows(who, goal.quantile, answer.rows_needed))
    return "\n".join(lines)


def _verdict(answer: Best) -> list[str]:
    goal = answer.goal
    if answer.best is None:
        advice = "A larger tolerance" if goal.tolerance else "A tolerance, as in --tolerance 5%,"
        return [
            f"Undecided. Still in the race: {_answers.names(answer.in_race, answer.arms)}.",
            _shortfall(answer, answer.in_race[0]),
            f"Sample next: {_answers.names(answer.sample_next, answer.arms)}.",
            _answers.more_rows(answer, f"{advice} lets close arms end."),
        ]
    winner, level = printable(answer.best), level_name(goal.quantile)
    better, worse = ("lower", "higher") if goal.minimize else ("higher", "lower")
    if answer.outright:
        return [f"Winner: {winner}. Its {level} is {better} than every other arm's."]
    rivals = _answers.names([name for name in answer.in_race if name != answer.best], answer.arms)
    if answer.shortfall == 0:
        return [
            f"Winner: {winner}. No other arm's {level} is {better}.",
            f"These may be as good: {rivals}.",
        ]
    margin = tolerance_text(goal.tolerance or 0, answer.unit)
    if answer.within_epsilon:
        own, others = (goal.lo, goal.hi) if goal.minimize else (goal.hi, goal.lo)
        claim = (
            f"Winner: {winner}, to within epsilon = {goal.epsilon:g}. Its {level_name(own)} is no "
            f"{worse} than any other arm's {level_name(others)}"
            f"{f' by more than {margin}' if goal.tolerance else ''}."
        )
    else:
        claim = f"Winner: {winner}, to within {margin}."
    return [claim, _shortfall(answer, answer.best), f"At {level} these may be better: {rivals}."]


def _shortfall(answer: Best, arm: str) -> str:
    whose = f"The {level_name(answer.goal.quantile)} of {printable(arm)}"
    if math.isinf(answer.shortfall):
        return f"{whose} could still be worse than the best by any amount."
    amount = with_unit(rounded_up(answer.shortfall), answer.unit)
    return f"{whose} could still be worse than the best by up to {amount}."
