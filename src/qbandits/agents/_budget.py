"""What the agents for a fixed budget have in common."""

from qbandits.goal import Goal


def budget_of(goal: Goal) -> int:
    """Return the goal's budget, or raise a `ValueError` if it has none."""
    if goal.budget is None:
        raise ValueError(
            "it spends a fixed number of pulls, so the goal needs a budget, such as budget=1000; "
            "without one, use top-two or qlucb"
        )
    return goal.budget
