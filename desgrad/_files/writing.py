"""Writing CSV, and to a pipe that has closed."""

import csv
import math
import os
import re
import sys
from collections.abc import Iterable, Sequence
from typing import TextIO


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula, or read as a number or date, gets a `'`."""

    def safe(cell: object) -> object:
        if isinstance(cell, float) and math.isnan(cell):
            return ""
        if isinstance(cell, str) and re.match(r"\s*([-=+@.\d]|(true|false)$)|[\t\r]", cell, re.I):
            return "'" + cell
        return cell

    csv.writer(stream, lineterminator="\n").writerows(map(safe, row) for row in (header, *rows))


def discard_output() -> None:
    """For when the reader, such as `head`, has had enough."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
