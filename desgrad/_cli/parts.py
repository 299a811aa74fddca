"""The means of a network's parts, as a table for each kind of part."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from desgrad._analysis.estimate import Estimate, value_cells
from desgrad._analysis.output import plain_mean
from desgrad._analysis.run import Run, overall_outputs, together
from desgrad._errors import InputError

_PARTS = {"criticality": "activity", "survival": "firm"}  # by measure; the others are of queues
_KINDS = ("station", "class", "station and class", *_PARTS.values())


@dataclass
class PartTable:
    kind: str
    count: int  # of parts, of which `rows` may hold only the first
    rows: dict[str, dict[str, Estimate | None]] = field(default_factory=dict)  # None for too few

    @property
    def measures(self) -> list[str]:
        widest = sorted(self.rows.values(), key=len, reverse=True)
        return list(dict.fromkeys(measure for row in widest for measure in row))

    def estimates(self) -> Iterator[tuple[str, Estimate | None]]:
        """By the name of the output."""
        for part, row in self.rows.items():
            yield from ((f"{measure}[{part}]", each) for measure, each in row.items())

    def gravest_first(self) -> list[str]:
        """The most critical activities, or the weakest firms, if all of them were worked out."""
        if self.kind not in _PARTS.values() or len(self.rows) < self.count:
            return list(self.rows)
        values = {x: each.value for x, row in self.rows.items() for each in row.values() if each}
        return sorted(values, key=values.__getitem__, reverse=self.kind == "activity")


def part_tables(run: Run, confidence: float, most: int, with_pairs: bool = True) -> list[PartTable]:
    """Whole rows are worked out until there are `most` means, since each can take a replay."""
    overall = set(overall_outputs(run))
    measures: dict[str, list[str]] = {}
    for name in (each for each in run if each not in overall):
        measure, _, part = name[:-1].partition("[")
        measures.setdefault(part, []).append(measure)
    classes = {part.rpartition(",")[2] for part in measures if "," in part}
    by_kind: dict[str, list[str]] = {kind: [] for kind in _KINDS}
    for part, own in measures.items():
        of_a_queue = "station and class" if "," in part else _KINDS[part in classes]
        by_kind[_PARTS.get(own[0], of_a_queue)].append(part)
    if not with_pairs:
        del by_kind["station and class"]
    tables = [PartTable(kind, len(parts)) for kind, parts in by_kind.items() if parts]
    cells: dict[str, tuple[dict[str, Estimate | None], str]] = {}
    for table in tables:
        for part in by_kind[table.kind]:
            if len(cells) < most:
                row = table.rows[part] = {}
                cells |= {f"{measure}[{part}]": (row, measure) for measure in measures[part]}
    for name in together(run, list(cells)):
        row, measure = cells[name]
        try:
            row[measure] = plain_mean(run[name], confidence)
        except InputError:
            row[measure] = None
    return [table for table in tables if table.rows]


def value_and_interval(estimate: Estimate | None) -> list[str]:
    return value_cells(estimate) if estimate else ["too few", ""]
