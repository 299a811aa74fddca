"""However a file is damaged, it is read or refused. Nothing ends in a traceback."""

import contextlib
import random
import re
from pathlib import Path

import pytest
from test_plans import PLANS

import desgrad as dg
from desgrad._logs.reading import read_outputs

LOGS = [
    "run,clock,wait\n1,0.5,2 min\n1,1.5,3 min\n2,0.2,1 min\n2,2.5,0\nMean,,2",
    "## RUN 1 ##\nt\tqueue\n0\t1\n2\t0\n3\t4\n\n## RUN 2 ##\nt\tqueue\n0\t2\n5\t1\n6\t0",
    "Scenario;Replication;value;d_x\n1;1;2,5;1\n1;2;3;NA\n1;;9;1\n2;1;4;2\n2;2;1;3",
    '"t" "node" "n"\n"1" 08:00 a 1\n"2" 09:30 b 2\n"3" 10:00 a 0\n"4" 11:00 b 7',
    "run1,run2\n1,2\n4,3\n7,",
]
FLOWS = "Payer,Payee,Amount,Variance\noutside,a,$10,4\na,b,$9,\nb,outside,$8,1\nTotal,,27,"
PIECES = [*',;\t\n"#-.%0([ ', "", "1", "-1", "1e299", "NA", "Total", "2SS", "inf", "1 wk", "run 3"]


def damaged(text, rng):
    parts = re.split(r"([,;\t\n])", text)
    for _ in range(rng.randint(1, 4)):
        at, piece = rng.randrange(len(parts)), rng.choice([*PIECES, *rng.sample(parts, 3)])
        parts[at] = rng.choice([piece, piece, parts[at] + piece, piece + parts[at]])
    return "".join(parts[: None if rng.random() < 0.9 else rng.randrange(len(parts))])


def read_log(path, rng):
    chosen = rng.choice(
        [
            {},
            {},
            {"value": ["2"]},
            {"times": ["1"]},
            {"value": ["3"], "group": ["1"]},
            {"restart": ["2"]},
        ]
    )
    options = {"independent": rng.random() < 0.3, "skips_missing": rng.random() < 0.5}
    for output in read_outputs(path, chosen, None, warmup=None, **options).values():
        str(output.mean())


@pytest.mark.parametrize(
    ("texts", "read"),
    [
        ([text for text, _ in PLANS.values()], lambda path, rng: dg.ActivityNetwork.read(path)),
        ([FLOWS], lambda path, rng: dg.FundsNetwork.read(path)),
        (LOGS, read_log),
    ],
    ids=["plans", "flows", "logs"],
)
def test_damage_never_gives_a_traceback(tmp_path, texts, read):
    rng, path, outcomes = random.Random(1), Path(tmp_path, "file.csv"), set()
    for _ in range(500):
        path.write_text(damaged(rng.choice(texts), rng), encoding="utf-8")
        outcome = "refused"
        with contextlib.suppress(dg.DesgradError):
            read(path, rng)
            outcome = "read"
        outcomes.add(outcome)
    assert outcomes == {"read", "refused"}
