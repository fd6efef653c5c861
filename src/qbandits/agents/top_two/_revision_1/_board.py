"""The state of a run of top-two, in a form that compiled code can share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbandits.agents.top_two._revision_1._sorted_rows import Floats, Integers


class Board(NamedTuple):
    """All but the samples themselves, whose array is replaced as it grows. K is the arm count."""

    lo: float
    hi: float
    enough: float  # the evidence that strikes a rival off
    leader_bets: Floats
    rival_bets: Floats
    spans: Integers  # of the sorted rows: arm k's samples are row k, and its stake is row K + k
    order: Integers  # the arms, shuffled once, so that no place in the list is favoured
    leader: Integers  # one element
    on_trial: NDArray[np.bool_]  # one element
    rivals: NDArray[np.bool_]  # the arms that the leader has yet to beat
    due: Integers  # each arm's pulls still to come in this round
    changed: NDArray[np.bool_]  # the arms pulled since the outlook was updated
    lead: Floats  # the outlook: the leader's lead over each rival,
    deficit: Floats  # the rival's lead over it,
    worth: Floats  # and what a pull of the leader is worth, in pulls of the rival
