"""The flags of `desgrad analyze`, as the outputs in another simulator's file."""

from argparse import Namespace
from pathlib import Path

from desgrad._analysis.output import Output
from desgrad._cli.networkfile import SAVED_AS, columns_named
from desgrad._logs.reading import read_outputs

_ROLE_FLAGS = ("value", "replication", "times", "durations")
FLAGS = (
    *_ROLE_FLAGS,
    "group",
    "column",
    "derivative",
    "independent",
    "skip_missing",
    "warmup",
    *SAVED_AS,
)
_OTHER_NAMES = {"time": "times", "duration": "durations", "run": "replication", "values": "value"}


def load(options: Namespace) -> dict[str, Output]:
    chosen = {_OTHER_NAMES.get(role, role): x for role, x in columns_named(options.column).items()}
    for role in (each for each in _ROLE_FLAGS if getattr(options, each)):
        chosen.setdefault(role, []).append(getattr(options, role))
    derivatives = options.derivative
    if "derivative" in chosen:
        derivatives = [*(derivatives or ()), *chosen.pop("derivative")]
    if options.group:
        chosen.setdefault("group", []).extend(options.group)
    return read_outputs(
        Path(options.file),
        chosen,
        derivatives,
        independent=options.independent,
        skips_missing=options.skip_missing,
        warmup=options.warmup,
        **{name: getattr(options, name) for name in SAVED_AS},
    )
