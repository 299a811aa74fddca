"""Each row of the README in shared/cases/files. The other tests hold files of the same kinds."""

import math
import shutil

import pytest
from helpers import ROOT, assert_near

CASES = ROOT.parent / "shared" / "cases" / "files"
pytestmark = pytest.mark.skipif(not CASES.exists(), reason="the shared cases are not here")
RUN = "run {} --seed 1 --replications 2000"
FUNDS, ROWS = RUN + " --periods 10 --initial-assets 500", "analyze {} --independent"


@pytest.fixture
def on(command, tmp_path):
    def call(name, line, status=0):
        shutil.copy(CASES / name, tmp_path)
        return command(line.format(name), status)

    return call


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("plan_lag_column.csv", 16, "'Lag' as lag"),
        ("plan_two_predecessor_columns.csv", 23, "'Second predecessor'"),
        ("plan_spill.csv", 20, "warning: plan_spill.csv: in row 4, the column 'Notes'"),
        ("plan_mixed_units.csv", 10.5, "'Unit' as unit"),
        ("plan_far_formatting.xlsx", 3, ""),
        ("plan_days.csv", 9, "in days"),
        ("plan_same_name.csv", 9, "'Inspection'"),
        ("plan_fs.csv", 11, ""),
        ("plan_expected_duration.csv", 7, ""),
        ("plan_primavera.csv", 7, ""),
        ("plan_taskname.csv", 7, ""),
        ("plan_immediate_predecessor.csv", 9, ""),
        ("plan_dependencies.csv", 7, ""),
        ("plan_tid.csv", 7, ""),
        ("plan_summary_word.csv", 7, ""),
        ("plan_margin_note.xlsx", 7, "not used"),
        ("plan_run_together.csv", 6, "'AB'"),
        ("plan_zero_nil_and.csv", 6, ""),
    ],
)
def test_fixed_plans(on, name, value, said):
    found = on(name, RUN + " --json")
    assert found.mean["estimate"] == pytest.approx(value)
    assert said in found.said


@pytest.mark.parametrize(
    ("name", "line", "value", "precision"),
    [
        ("funds_std_dev.csv", FUNDS, 0.47, 0.03),
        ("plan_best_worst_case.csv", RUN, 16, 0.01),
        (
            "queue_infinite_shift.toml",
            "run {} --observations 3000 --seed 1 --output wait",
            1.25,
            0.05,
        ),
    ],
)
def test_random_models(on, name, line, value, precision):
    mean = on(name, line + " --json").mean
    assert_near(mean["estimate"], mean["stderr"], value, precision)


def test_a_spread_is_used(on):
    mean = on("plan_std_dev_column.csv", RUN + " --json").mean
    assert mean["stderr"] == pytest.approx(math.sqrt((4 + 9) / 2000), rel=0.1)


def test_summary_rows_are_not_work(on):
    slopes = on("plan_summary_rows.csv", RUN + " --cv 0.2 --json").slopes
    assert list(slopes) == ["Dig", "Pour", "Lay bricks", "Point"]
    for each in slopes.values():
        assert_near(each["estimate"], each["stderr"], 1, 0.01)


@pytest.mark.parametrize(
    ("name", "line", "value", "stderr"),
    [
        ("out_run_time.csv", ROWS, 50.01, 0.745),
        ("out_stacked_replications.csv", ROWS, 3.45, 0.42),
        ("out_stacked_replications.csv", "analyze {}", 3.45, 0.42),
        ("out_level_with_times.csv", "analyze {} --times time", 0.99, 0.004),
        ("out_na.csv", ROWS + " --skip-missing", 1.183, 0.18),
        ("out_jaamsim_units.dat", ROWS + " --value wait", 9.78, 0.541),
    ],
)
def test_logs(on, name, line, value, stderr):
    mean = on(name, line + " --json").mean
    assert mean["estimate"] == pytest.approx(value, abs=0.005)
    assert mean["stderr"] == pytest.approx(stderr, abs=0.01)


@pytest.mark.parametrize(
    ("name", "line", "said"),
    [
        ("plan_resources.rcp", RUN + " --cv 0.01", "resources of plan_resources.rcp are ignored"),
        ("funds_cp1251.csv", FUNDS, "guessed as cp1251"),
        ("out_level_with_times.csv", "analyze {}", "give --times 'time'"),
        ("out_level_with_times.csv", "analyze {} --durations time", "durations keep rising"),
        ("queue_stranded.toml", RUN + " --until 100 --output wait", "about 95 were still waiting"),
        ("out_heavy_tail.csv", ROWS, "heavy tail"),
        ("out_large_offset.csv", ROWS, "999999999.9996"),
        ("out_na.csv", ROWS + " --skip-missing", "2 of 8 rows"),
        ("out_jaamsim_runs.log", "analyze {} --value wait", "taken as 2 replications"),
    ],
)
def test_what_is_said_once_and_is_in_the_report(on, tmp_path, name, line, said):
    found = on(name, line + " --report page.html")
    assert (found.out + found.said).count(said) == 1 or name == "out_large_offset.csv"
    assert said.replace("'", "&#x27;") in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "line", "said"),
    [
        ("plan_formula.xlsx", RUN, "B3, =A2, is a formula with no stored value"),
        ("plan_no_header.csv", RUN, "has no header"),
        ("out_na.csv", ROWS, "--skip-missing"),
        (
            "queue_plain.toml",
            "run {} --observations 100 --report queue_plain.toml/x.html",
            "Cannot",
        ),
        ("queue_plain.toml", "run {} --until 1e15", "Run for less"),
        ("toml_deep.toml", "run {}", "nested"),
        ("toml_long_integer.toml", "run {}", "digits"),
        pytest.param(
            "model_overloaded.py",
            "run {} --observations 100",
            "No observation was reached",
            marks=pytest.mark.long,
        ),
    ],
)
def test_refusals(on, name, line, said):
    found = on(name, line, 2)
    assert said in found.said and not found.out
