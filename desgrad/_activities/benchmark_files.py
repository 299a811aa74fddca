"""PSPLIB (.sm, .mm) and Patterson (.rcp) files. Only durations and precedence are used."""

import tempfile
from pathlib import Path

from desgrad._activities.headings import HEADINGS
from desgrad._errors import InputError
from desgrad._files.remarks import remark
from desgrad._files.rows import Sheet
from desgrad._files.table import Table
from desgrad._files.text import read_text

FORMATS = {".sm": "psplib", ".mm": "psplib", ".rcp": "patterson"}


def read_sheet(path: Path) -> Sheet:
    """Activities are named by their numbers in the file, from 1."""
    import psplib

    kind = FORMATS[path.suffix.lower()]
    text = read_text(path)
    try:
        with tempfile.TemporaryDirectory() as folder:  # psplib takes only a path to a clean file
            clean = Path(folder, "instance")
            clean.write_text(text.encode("ascii", "replace").decode())
            instance = psplib.parse(clean, instance_format=kind)
        before: dict[int, list[int]] = {at: [] for at in range(len(instance.activities))}
        for number, activity in enumerate(instance.activities, start=1):
            for successor in activity.successors:
                before[successor].append(number)
        durations = [min(mode.duration for mode in each.modes) for each in instance.activities]
    except (ValueError, LookupError, StopIteration, RuntimeError) as error:
        raise InputError(
            f"{path} is not a whole file in the {kind} format ({error or 'it ends early'}). "
            "Fetch it again, or save the plan as CSV."
        ) from None
    if instance.resources:
        remark(
            f"The resources of {path.name} are ignored: each activity starts as soon as its "
            "predecessors end.",
            is_warning=True,
        )
    if count := sum(len(each.modes) > 1 for each in instance.activities):
        remark(
            f"{path.name}: {count} activities have several modes. Each takes its shortest.", True
        )
    lines: list = [(at + 1, [str(at + 1), own, durations[at]]) for at, own in before.items()]
    return Sheet(Table(path, ["activity", "predecessors", "duration"], lines), HEADINGS)
