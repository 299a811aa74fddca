"""The arrays that hold a network at work. Things refer to one another by their rows.

A slot is a customer, a clock, or the like. Each has a timer and some times, and a time is a row of
`State.times` and of `State.slopes`. No slot, list or stream is in row 0.
"""

from typing import Any, NamedTuple

import numpy as np

from desgrad._queues.outputs import MEASURES

NONE = 0
SOJOURN, WAIT, LOSS, NUMBER, UTILISATION, THROUGHPUT = range(len(MEASURES))
# While a service is suspended, DUE is the work left. A wait that is under way lacks the time now.
DUE, ENTERED, WAITED, ARRIVED, WAITED_HERE = range(TIMES_A_SLOT := 5)
ZERO, NOW, DELAY, END, ON_THE_CLOCK = range(5)  # the times of slot 0
ARRIVE, NEXT_SHIFT, BREAK_DOWN, REPAIR, COMPLETE, RENEGE = range(6)  # what a timer does
MARKS, SNAPSHOTS, FIRST_OUTPUT = 1, 2, 3  # the series that an entry can belong to
SERIES, VALUE, TIME, STAMP, UNIT, TAGS = range(6)  # an entry; the tags are slopes twice, and scores

as_row: Any = np.uint32  # which is never tested for counting from the end


class OutOfRoom(Exception):
    """One event needed more draws, slots or entries than were kept spare."""


class Enough(Exception):
    """The last observation has been made."""


class Deadlock(Exception):
    """`State.stuck` starts with the stations."""


def _record(rows: str = "", counts: str = "", reals: str = "", **arrays: Any) -> np.dtype:
    """Rows are unsigned, which spares each use a test for a negative index."""
    kinds = {reals: np.float64, counts: np.int64, rows: np.uint32}
    fields = [(name, kind) for names, kind in kinds.items() for name in names.split()]
    return np.dtype([*fields, *((name, *x) for name, x in arrays.items())], align=True)


RUN = _record(
    "free first_changed last_changed pending width scores measures",
    "margin clocks breakdowns first_customer fresh spare_slots is_steady regenerates "
    "on_duty_clocks by_station seeks_ties events_a_slice target "
    "row rows first_unit unit phase placed last_event present arrived waiting counted "
    "events events_left facts most_facts entries most_entries is_low draws stuck ran_dry",
    "until warmup_time serial",
)
SLOT = _record(
    "action visit heading_for line before after mate other_mate size next_knocking in_heap has_work"
)
TIMER = _record("slot", "", "due serial")
LIST = _record("first last", "length")  # of slots
CLOCK = _record("role source desk first_shift first_key", "shifts phase day")
SHIFT = _record("ends periods slopes scores", "", "level end period")  # the first four are sums
SOURCE = _record("gaps batch route")
DESK = _record(
    "first_line last_line serving blocked first_visit last_visit order up repair scope duty "
    "first_knocking last_knocking next_changed is_changed is_down is_stuck was_staffed "
    "blocks is_lifo preempts",
    "fewest most present waiting taken impatient",
    "capacity most_servers first_servers servers",
)
VISIT = _record(
    "desk kind line scope service patience route balking is_home",
    "chances served lost finished",  # the first are those of balking
    "priority in_service working",
    keys=(np.int64, (2, 2)),
)
DUTY = _record("slot first_output last_output", "", "usual on_duty")
ROUTE = _record("stream first last is_shortest")  # any choice among outcomes
OUTCOME = _record("target scores", "", "bound")
STREAM = _record("columns slopes fields is_fixed", "start length stride used passed most")
OUTPUT = _record("is_level duty", "", "level")


class State(NamedTuple):
    run: Any
    times: np.ndarray
    slopes: np.ndarray
    slots: np.ndarray
    heap: np.ndarray
    lists: np.ndarray
    clocks: np.ndarray
    shifts: np.ndarray
    sources: np.ndarray
    desks: np.ndarray
    visits: np.ndarray  # a class at a station; row 0 is the exit
    duties: np.ndarray  # of the servers of all stations, and then of each
    routes: np.ndarray  # row 0 picks among pooled sources
    outcomes: np.ndarray
    initial: np.ndarray  # the visit of each customer present at the start
    clock_keys: np.ndarray
    stuck: np.ndarray
    # A sum is a few derivatives or scores: `amounts[sums[k]:sums[k + 1]]`, each for a column.
    sums: np.ndarray
    columns: np.ndarray
    amounts: np.ndarray
    streams: np.ndarray
    stream_columns: np.ndarray
    draws: np.ndarray
    scores: np.ndarray  # of all draws so far, and then as they were at the last regeneration
    ties: np.ndarray  # by derivative
    outputs: np.ndarray
    wanted: np.ndarray  # by scope and measure, the output if there is one
    entries: np.ndarray
    facts: np.ndarray
