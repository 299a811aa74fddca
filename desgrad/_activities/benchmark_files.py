"""PSPLIB (.sm) and Patterson (.rcp) files. Only durations and precedence are used."""

import tempfile
from pathlib import Path

from desgrad._errors import InputError, warn
from desgrad._files.grid import read_text
from desgrad._files.rows import Row

FORMATS = {".sm": "psplib", ".rcp": "patterson"}


def read_rows(path: Path) -> list[Row]:
    """Activities are named by their numbers in the file, from 1."""
    import psplib

    kind = FORMATS[path.suffix.lower()]
    text = read_text(path)
    try:
        with tempfile.TemporaryDirectory() as folder:  # psplib takes only a path to a clean file
            clean = Path(folder, "instance")
            clean.write_text(text.encode("ascii", "replace").decode())
            instance = psplib.parse(clean, instance_format=kind)
        before: list[list[int]] = [[] for _ in instance.activities]
        for number, activity in enumerate(instance.activities, start=1):
            for successor in activity.successors:
                before[successor].append(number)
        durations = [activity.modes[0].duration for activity in instance.activities]
    except (ValueError, IndexError, KeyError, StopIteration, RuntimeError) as error:
        raise InputError(
            f"{path} is not a whole file in the {kind} format ({error or 'it ends early'}). "
            "Fetch it again, or save the plan as CSV."
        ) from None
    if instance.resources:
        warn(
            f"The {len(instance.resources)} resources of {path.name} are ignored: each activity "
            "starts as soon as its predecessors end."
        )
    return [
        Row(f"{path}, job {at}", {"activity": str(at), "predecessors": own, "duration": duration})
        for at, (own, duration) in enumerate(zip(before, durations, strict=True), start=1)
    ]
