"""The single-server queue without an event list, by the recursion of Lindley (1952)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from desgrad._compiling import compiled
from desgrad._queues.compiled import supply
from desgrad._queues.parts import EXIT, Law, Layout, Params
from desgrad._random.philox import uniform_rows
from desgrad._simulation.record import Record
from desgrad._simulation.recording import Plan, Recording
from desgrad._tags.rows import LIKELIHOOD, PATHWISE

_IN_CACHE = 16_384
_IN_A_CHUNK = 4_194_304


def applies(layout: Layout, plan: Plan, lanes: Sequence[int], measure: str) -> bool:
    station, *others = layout.stations.values()
    visit, *classes = station.visits.values()
    is_plain = station.servers == 1 and not visit.initial and visit.route.targets == (EXIT,)
    return (
        is_plain
        and (station.discipline, station.batch) == ("fifo", (1, 1))
        and not (others or classes or layout.losing or layout.pools_arrivals)
        and layout.regenerates
        and layout.sources[0].batch is None
        and measure in ("sojourn", "wait")
        and LIKELIHOOD not in lanes
        and plan.steady
        and plan.until is None
    )


def chunks(
    layout: Layout, params: Params, plan: Plan, lanes: Sequence[int], name: str, measure: str
) -> Iterator[Recording]:
    ((visit,),) = (station.visits.values() for station in layout.stations.values())
    arrivals = layout.sources[0].timing
    assert isinstance(arrivals, Law) and plan.observations is not None
    streams = [supply.times(law, params, lanes) for law in (arrivals, visit.service)]
    row_of = {each: 1 + j for j, each in enumerate(params)}
    rows = [np.array([0, *(row_of[each] for _, each in own.slopes)]) for own in streams]
    width = 1 + len(params) * bool(lanes)
    sojourn, clock, cycle = np.zeros(width), np.zeros(1), np.zeros(1, np.int64)
    for first in range(0, plan.observations, _IN_A_CHUNK):
        count = min(_IN_A_CHUNK, plan.observations - first)
        tagged, times, units = np.empty((width, count)), np.empty(count), np.empty(count, np.int64)
        for start in range(0, count, _IN_CACHE):
            block = plan.replications, min(_IN_CACHE, count - start), first + start
            gaps, services = (
                np.concatenate(own.make(uniform_rows(plan.seed, own.name, *block)))
                for own in streams
            )
            state, out = (sojourn, clock, cycle), (tagged, times, units)
            _serve(gaps, services, *rows, *state, *out, start, measure == "wait")
        slopes = {PATHWISE: tagged[1:].T} if width > 1 else {}
        records = {name: Record(False, tagged[0], times, units, slopes, {}, {})}
        draws = Counter(network=2 * count)
        yield Recording(plan, records, None, 0.0, times[-1], 2 * count, draws, counted=count)


@compiled(fastmath={"contract"})
def _serve(
    gaps: np.ndarray,
    services: np.ndarray,
    gap_rows: np.ndarray,
    service_rows: np.ndarray,
    sojourn: np.ndarray,
    clock: np.ndarray,
    cycle: np.ndarray,
    tagged: np.ndarray,
    times: np.ndarray,
    units: np.ndarray,
    start: int,
    wants_wait: bool,
) -> None:
    """The values first, and then each derivative, which follows the same recursion."""
    count = gaps.shape[1]
    waits = np.empty(count)
    for row in range(len(sojourn)):
        gap, own = _total(gaps, gap_rows, row), _total(services, service_rows, row)
        last, out = sojourn[row], tagged[row, start:]
        if row == 0:
            now, unit = clock[0], cycle[0]
            ends, cycles = times[start:], units[start:]
            for at in range(count):
                wait = max(last - gap[at], 0.0)
                last, now, unit = wait + own[at], now + gap[at], unit + (wait == 0)
                out[at] = wait if wants_wait else last
                waits[at], ends[at], cycles[at] = wait > 0, now + last, unit
            clock[0], cycle[0] = now, unit
        else:
            for at in range(count):
                wait = (last - gap[at]) * waits[at]
                last = last * waits[at] + (own[at] - gap[at] * waits[at])  # a shorter chain
                out[at] = wait if wants_wait else last
        sojourn[row] = last


@compiled()
def _total(fields: np.ndarray, rows: np.ndarray, row: int) -> np.ndarray:
    """Of the fields that go to this row, of which there is usually just one."""
    own = np.flatnonzero(rows == row)
    total = fields[own[0]] if len(own) else np.zeros(fields.shape[1])
    for field in own[1:]:
        total = total + fields[field]
    return total
