"""``qbandits best``: the arm with the best quantile in a file."""

import argparse

from qbandits._text import printable
from qbandits.analysis import Best, best_of, confidence, level_name
from qbandits.cli import _answers, _table_arguments
from qbandits.goal import Goal


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    _table_arguments.add_file(parser)
    _table_arguments.add_question(parser)
    add("--minimize", action="store_true", help="smaller is better, as for latencies")
    add(
        "--epsilon",
        type=float,
        metavar="E",
        help="the slack in the quantile level within which an arm counts as best; 0 asks for the "
        "very best (default: 0.025, less in the far tails)",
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
    goal = Goal(args.quantile, args.epsilon, args.delta, args.slack, args.minimize)
    table = _table_arguments.load_table(args.file, _table_arguments.options_of(args))
    answer = best_of(table, goal, args.t_opt)
    text = None if args.json else _describe(answer, table.value)
    _answers.print_answer(answer.to_dict(), text)
    if args.plot:
        from qbandits.report import answers

        _answers.print_notes(answers.save(answers.plot_best(answer, table.value), args.plot))
    return 0


def _describe(answer: Best, value: str | None) -> str:
    goal, arms = answer.goal, answer.arms
    status = dict.fromkeys(
        answer.in_race, "in the race" if answer.best is None else "not ruled out"
    )
    if answer.best is not None:
        status[answer.best] = "winner"
    of_value = f" of {printable(value)}" if value else ""
    lines = [
        f"{level_name(goal.quantile)}{of_value}, {'lower' if goal.minimize else 'higher'} is "
        f"better. Bounds and verdict hold together with {confidence(goal.delta)} confidence.",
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
        return [
            f"Undecided. Still in the race: {_answers.names(answer.in_race, answer.arms)}.",
            f"Sample next: {_answers.names(answer.sample_next, answer.arms)}.",
        ]
    winner, level = printable(answer.best), level_name(goal.quantile)
    if answer.outright:
        side = "lower" if goal.minimize else "higher"
        return [f"Winner: {winner}. Its {level} is {side} than every other arm's."]
    own, others = (goal.lo, goal.hi) if goal.minimize else (goal.hi, goal.lo)
    rivals = _answers.names([name for name in answer.in_race if name != answer.best], answer.arms)
    return [
        f"Winner: {winner}, to within epsilon = {goal.epsilon:g}. Its {level_name(own)} is no "
        f"{'higher' if goal.minimize else 'lower'} than any other arm's {level_name(others)}.",
        f"At {level} itself, these may be {'better' if goal.epsilon else 'as good'}: {rivals}.",
    ]
