"""What `run` and `analyze` print: the answer on one screen, or everything."""

import textwrap
from collections.abc import Sequence

from desgrad._analysis.estimate import Estimate, as_text, basis_in_words
from desgrad._analysis.run import Run, is_of_a_part, overall_outputs
from desgrad._analysis.tables import aligned, interval_cells, plus_minus, roughly
from desgrad._cli.drivers import Driver, drivers_of
from desgrad._cli.notes import reasons_of, remarks_of, said_once, warnings_of
from desgrad._cli.parts import PartTable, part_tables, value_and_interval
from desgrad._cli.report import Reported

_LINES, _WIDTH, _LONGEST_NAME = 60, 100, 40
_LINES_OF_WARNINGS, _LINES_OF_A_NOTE, _LINES_OF_REASONS = 24, 10, 8
_FRAME = 7  # lines: three gaps, the table's header and three hints
_DRIVERS_EACH, _DRIVERS_IN_ALL = 3, 12  # an estimate shows more of them if it has few fellows
_MOST_PART_ROWS, _MOST_MEANS, _MOST_MEANS_IN_FULL = 12, 60, 200


def summary(heading: Sequence[str], reported: Sequence[Reported], network: Run | None) -> str:
    """Warnings have the first claim on the screen, then values, drivers, reasons and parts."""
    confidence = reported[0].estimate.confidence
    top = [line for text in [*heading, _basis(reported)] for line in _wrapped(text, 3)]
    warnings = [f"* Warning for {text}" for text in warnings_of(reported)]
    doubts = _within(_LINES_OF_WARNINGS, warnings, "warnings")
    room = _LINES - _FRAME - len(top) - len(doubts)

    shown = _with_drivers(reported[: room - 2], room - _LINES_OF_REASONS // 2)
    table = _table(shown, confidence)
    room -= len(table) - 1
    reasons = _within(
        min(room, _LINES_OF_REASONS), remarks_of(reported) + reasons_of(shown), "notes"
    )
    room -= len(reasons)

    parts = []
    if network is not None and room > 3:
        for each in part_tables(network, confidence, _MOST_MEANS, with_pairs=False):
            # The only station is the whole network over again.
            if room > 3 and (each.count > 1 or each.kind != "station"):
                parts.append(lines := _part_table(each, min(room - 3, _MOST_PART_ROWS)))
                room -= len(lines) + 1
    example = _name(next(x for x in network if is_of_a_part(x))) if network and parts else ""
    hints = _hints(shown, len(reported), example)
    return "\n\n".join("\n".join(x) for x in [top, table, doubts, *parts, reasons + hints] if x)


def in_full(
    heading: Sequence[str], reported: Sequence[Reported], network: Run | None, every_gradient: bool
) -> str:
    blocks = ["\n".join(heading), *(as_text(each.estimate, every_gradient) for each in reported)]
    if network is not None:
        blocks.append(_list_of_parts(network, reported[0].estimate.confidence))
    return "\n\n".join(filter(None, blocks))


def _list_of_parts(network: Run, confidence: float) -> str:
    tables = part_tables(network, confidence, _MOST_MEANS_IN_FULL)
    means = [each for table in tables for each in table.estimates()]
    rows = [["", "mean", f"{100 * confidence:g}% interval"]]
    rows += [[name, *value_and_interval(each)] for name, each in means]
    warnings = said_once((name, text) for name, each in means if each for text in each.warnings)
    notes = [line for text in warnings for line in _wrapped(f"Warning for {text}", 100)]
    if left := len(network) - len(overall_outputs(network)) - len(means):
        notes.append(f"There are {left:,} more outputs.")
    notes.append("--output NAME gives the gradients of one, and --all-outputs those of all.")
    return "\n".join([*aligned(rows, right=(1, 2)), *notes])


def _basis(reported: Sequence[Reported]) -> str:
    first, *others = (basis_in_words(x.estimate) for x in reported if x.kind == "mean")
    return first if set(others) <= {first} else f"{reported[0].short_title}: {first}"


def _with_drivers(reported: Sequence[Reported], rows: int) -> list[tuple[Reported, list[Driver]]]:
    """The rows that the values leave are dealt out in turn."""
    each, odd = divmod(max(rows - len(reported), 0), len(reported))
    most = max(_DRIVERS_EACH, _DRIVERS_IN_ALL // len(reported))
    return [
        (own, drivers_of(own.estimate, min(most, each + (at < odd))))
        for at, own in enumerate(reported)
    ]


def _table(shown: Sequence[tuple[Reported, Sequence[Driver]]], confidence: float) -> list[str]:
    rows = [["", "estimate", f"{100 * confidence:g}% interval", "elasticity", "method"]]
    for each, drivers in shown:
        estimate = each.estimate
        label = _name(each.title, 60) + " *" * bool(estimate.warnings)
        rows.append([label, *value_and_interval(estimate), "", ""])
        for name, elasticity, _ in drivers:
            ends = estimate.gradient_ci.loc[name]
            slope, _, interval = interval_cells(estimate.gradient[name], 0.0, *ends)
            relative = roughly(*elasticity, finest=0.01)[0] if elasticity else ""
            rows.append([f"  d/d {_name(name)}", slope, interval, relative, estimate.method[name]])
    kept = [at for at in range(5) if at < 3 or any(row[at] for row in rows[1:])]
    return aligned(
        [[row[at] for at in kept] for row in rows], right=range(1, max(len(kept) - 1, 3))
    )


def _part_table(table: PartTable, most: int) -> list[str]:
    parts = table.gravest_first()[:most]
    header = [f"means by {table.kind}", *table.measures]
    for has_room_for_errors in True, False:
        rows = [
            [
                _name(part),
                *(
                    _cell(table.rows[part][x], has_room_for_errors) if x in table.rows[part] else ""
                    for x in table.measures
                ),
            ]
            for part in parts
        ]
        lines = aligned([header, *rows], right=range(1, len(header)))
        if max(map(len, lines)) <= _WIDTH:
            break
    notes = [f"and {table.count - len(parts):,} more"] * (table.count > len(parts))
    if any(cell.endswith("*") for row in rows for cell in row[1:]):
        notes.append("* has a warning, which --output NAME shows")
    return lines + ["; ".join(notes)] * bool(notes)


def _cell(estimate: Estimate | None, with_error: bool) -> str:
    text, interval = value_and_interval(estimate)
    if estimate is None:
        return text
    if interval:
        low, high = estimate.ci
        text = roughly(estimate.value, low, high)[0]
        text = plus_minus(estimate.value, low, high) if with_error and high > low else text
    return text + " *" * bool(estimate.warnings)


def _hints(
    shown: Sequence[tuple[Reported, Sequence[Driver]]], count: int, example: str
) -> list[str]:
    left = [f"the other {count - len(shown):,} estimates"] * (count > len(shown))
    if any(len(drivers) < len(each.estimate.gradient) for each, drivers in shown):
        left.append("the weaker drivers")
    hints = [f"--full adds {', '.join([*left, 'the standard errors'])} and every note."]
    hints += [f"--output {example!r} gives the drivers of one part."] * bool(example)
    if any(driver.elasticity for _, drivers in shown for driver in drivers):
        hints.insert(
            0, "An elasticity is the % change in the estimate for 1% more of the parameter."
        )
    return hints


def _within(lines: int, notes: Sequence[str], what: str) -> list[str]:
    """As many whole notes as fit, and a count of the others."""
    blocks = [_wrapped(note, _LINES_OF_A_NOTE) for note in notes]
    if sum(map(len, blocks)) > lines:
        while blocks and sum(map(len, blocks)) >= lines:
            blocks.pop()
        blocks.append([f"Further {what}: {len(notes) - len(blocks):,}, which --full prints."])
    return [line for block in blocks for line in block]


def _wrapped(text: str, most: int, indent: str = "  ") -> list[str]:
    style = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.wrap(text, _WIDTH, subsequent_indent=indent, max_lines=most, **style)  # type: ignore[arg-type]


def _name(name: str, longest: int = _LONGEST_NAME) -> str:
    """On one line. Long names tend to differ at their ends, so the middle goes."""
    name, half = " ".join(name.split()), longest // 2 - 1
    return name if len(name) <= longest else f"{name[:half]}...{name[-half:]}"
