"""The command line's arguments. Nothing heavy is imported until they are known to be good."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

from desgrad import __version__
from desgrad._cli.remedies import in_flags
from desgrad._errors import DesgradError, DesgradWarning, WorkerDied
from desgrad._estimators import ESTIMATORS
from desgrad._files.remarks import Remark, listening
from desgrad._files.writing import discard_output
from desgrad._process_state import ignoring


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # a legacy console must not lose a name, or the run
        encoding = "utf-8" if options.json or options.csv else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        from desgrad._cli import commands, studies

        with ignoring(DesgradWarning), listening(_tell):  # warnings are printed with the results
            module = studies if options.command in ("scenarios", "sweep") else commands
            return getattr(module, options.command)(options)
    except DesgradError as error:
        notes = "".join(f"\n  {note}" for note in getattr(error, "__notes__", ()))
        print(
            f"desgrad: error: {in_flags(str(error))}{_line_in_model(error, options)}{notes}",
            file=sys.stderr,
        )
        return 1 if isinstance(error, WorkerDied) else 2
    except KeyboardInterrupt:
        print("desgrad: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # while the model itself was printing
        discard_output()
        return 1


def _tell(remark: Remark) -> None:
    print(f"desgrad: {'warning' if remark.is_warning else 'note'}: {remark.text}", file=sys.stderr)


def _line_in_model(error: BaseException, options: argparse.Namespace) -> str:
    """SimPy re-raises a copy of a process's error, so the first cause has the line."""
    import traceback

    while error.__cause__ is not None:
        error = error.__cause__
    path = getattr(options, "model", "").partition(".py:")[0].removesuffix(".py") + ".py"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
    return f"\n  at {path}:{frames[-1].lineno}: {frames[-1].line}" if frames else ""


def _count(text: str) -> int:
    """Takes 1e6 and 1_000_000 too."""
    try:
        number = float(text)
        if number == int(number):
            return int(number)
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


class _Parser(argparse.ArgumentParser):
    @property
    def version(self) -> str:
        """Worked out only for `--version`, since it loads the extension."""
        try:
            from desgrad._core.twins import CORE
        except DesgradError as error:
            self.exit(2, f"desgrad: error: {error}\n")
        return f"desgrad {__version__} ({CORE})"


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="desgrad", description="Simulate a SimPy model, with gradients and intervals."
    )
    parser.add_argument("--version", action="version")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        formats = own.add_mutually_exclusive_group()
        formats.add_argument("--json", action="store_true", help="print JSON")
        formats.add_argument("--csv", action="store_true", help="print CSV")
        return own

    demo = command("demo", "study an M/M/1 queue, and print the estimates beside theory")
    demo.add_argument("--observations", type=_count, default=200_000, metavar="N")
    demo.add_argument("--seed", type=int, default=1)

    run = command("run", "run a model file, and print its outputs with what drives them")
    _add_experiment(run)
    run.add_argument("--precision", type=float, help="run on to this relative half-width")
    _add_warmup_time(run)
    run.add_argument("--method", help=f"auto (the default), {', '.join(ESTIMATORS)}")
    run.add_argument("--engine", default="auto", help="for a network: auto, simpy or compiled")
    run.add_argument(
        "--no-check", action="store_true", help="skip the replays that test the method"
    )
    run.add_argument("--jobs", type=int, default=1, metavar="N", help="worker processes")
    run.add_argument("--runs", type=_count, metavar="N", help="share a long run among N of them")
    run.add_argument("--summaries", action="store_true", help="keep only what --output needs")
    run.add_argument("--save", metavar="FILE", help="also write the run, for analyze or dg.load")
    _add_statistics(run)
    _add_full(run)
    _add_times(run)
    _add_plot(run, "the first output by time")
    run.add_argument("--deadline", dest="at_most", type=float, action="append", help="as --at-most")

    analyze = command("analyze", "analyse a saved run, or any simulator's CSV, TSV or xlsx file")
    analyze.add_argument("file")
    analyze.add_argument(
        "--value", metavar="COLUMN", help="the observations, or as in 'end - start'"
    )
    _add_list(
        analyze,
        "--derivative",
        "COLUMN[=NAME]",
        "a column of derivatives; by default, those named like d_NAME or d/dNAME",
    )
    analyze.add_argument("--durations", metavar="COLUMN", help="how long each value was held")
    analyze.add_argument("--times", metavar="COLUMN", help="time stamps, at which a level changes")
    analyze.add_argument("--replication", metavar="COLUMN", help="which run each row belongs to")
    _add_list(analyze, "--group", "COLUMN", "give an output for each of its values")
    analyze.add_argument("--skip-missing", action="store_true", help="skip and count rows with NA")
    analyze.add_argument("--independent", action="store_true", help="each row is a replication")
    _add_saved_as(analyze)
    _add_statistics(analyze)
    _add_full(analyze)
    _add_times(analyze)
    _add_plot(analyze, "the first output by time")

    _add_experiment(command("check", "test whether a model's pathwise gradients are right"))
    compare = command("compare", "compare the gradient estimators on a model")
    _add_experiment(compare)
    compare.add_argument("--output", metavar="NAME", help="compare on this output only")

    scenarios = command("scenarios", "compare variants of a model on common random numbers")
    _add_list(
        scenarios,
        "--scenario",
        "'LABEL: NAME=VALUE ...'",
        "a variant, with or without a label; the model as it is comes first, as 'now'",
        required=True,
    )
    scenarios.add_argument("--best", choices=["least", "greatest"], help="say only which is this")
    sweep = command("sweep", "run a model over the values of one parameter or setting")
    sweep.add_argument("--over", required=True, metavar="NAME=A,B,C", help="or NAME=LOW:HIGH:STEP")
    for study in scenarios, sweep:
        _add_experiment(study)
        _add_warmup_time(study)
        _add_statistics(study, has_report=study is scenarios)
        study.add_argument("--method", help="as for run; none skips the gradients")
        study.add_argument("--jobs", type=int, default=1, metavar="N", help="worker processes")
        _add_plot(study, "the last statistic of the first output")

    optimize = command("optimize", "choose the parameters that make an objective least")
    _add_experiment(optimize)
    optimize.add_argument("--objective", metavar="OUTPUT", help="the output whose mean is the cost")
    _add_list(
        optimize,
        "--cost",
        "NAME=PRICE",
        "add PRICE times a parameter, or times an output's mean, to the objective",
        default=[],
    )
    _add_list(
        optimize, "--bounds", "NAME=LOW:HIGH", "a parameter or a setting to choose", required=True
    )
    _add_list(
        optimize, "--integer", "NAME", "a whole number to choose; settings always are", default=[]
    )
    _add_list(
        optimize,
        "--constraint",
        "TEXT",
        "such as 'P(wait > 2) <= 0.1', 'SL(wait <= 2) >= 0.8' or 'wait <= 3'",
        default=[],
    )
    optimize.add_argument("--maximize", action="store_true", help="make the objective greatest")
    optimize.add_argument("--solver", default="auto", help="auto (the default), scipy or sa")
    optimize.add_argument("--jobs", type=int, default=1, metavar="N", help="worker processes")
    _add_warmup_time(optimize)
    _add_times(optimize, "meet each constraint in")
    return parser


def _add_full(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--full", action="store_true", help="print every gradient and note, and not a summary"
    )


def _add_warmup_time(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--warmup-time", type=float, metavar="TIME", help="to delete from each replication"
    )


def _add_times(parser: argparse.ArgumentParser, verb: str = "give each statistic in") -> None:
    parser.add_argument(
        "--by-time",
        metavar="LENGTH|A,B,C",
        help=f"{verb} periods of this length, or with these edges",
    )
    parser.add_argument(
        "--period", type=float, metavar="TIME", help="fold days of this length together"
    )


def _add_plot(parser: argparse.ArgumentParser, subject: str) -> None:
    parser.add_argument("--plot", metavar="FILE.png", help=f"also draw {subject}")


def _add_list(
    parser: argparse.ArgumentParser, flag: str, metavar: str, help: str, **more: Any
) -> None:
    parser.add_argument(flag, action="append", metavar=metavar, help=help, **more)


def _add_experiment(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="FILE",
        help="FILE.py[:FUNCTION], or a network: .toml, .csv, .xlsx, .sm, .mm or .rcp",
    )
    _add_list(parser, "--set", "NAME=VALUE", "change a parameter", default=[])
    parser.add_argument("--observations", type=_count, metavar="N", help="one long run of N")
    parser.add_argument("--replications", type=_count, metavar="N", help="N independent runs")
    parser.add_argument("--until", type=float, metavar="TIME", help="stop each run at this time")
    parser.add_argument("--seed", type=int, help="chosen at random and printed if left out")
    tables = parser.add_argument_group("activity and flow-of-funds networks")
    _add_saved_as(tables)
    tables.add_argument("--distribution", metavar="NAME", help="for durations that name none")
    tables.add_argument("--cv", type=float, help="sd / mean, for durations with only a mean")
    tables.add_argument("--differentiate", choices=["means", "estimates"], help="default means")
    tables.add_argument("--initial-assets", metavar="AMOUNT|FILE", help="default 25")
    tables.add_argument("--periods", type=_count, metavar="N", help="default 99")


def _add_saved_as(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--column",
        action="append",
        metavar="ROLE=HEADING",
        help="say which column has a role, by its heading or its number",
    )
    parser.add_argument("--sheet", help="the sheet of a workbook")
    parser.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    parser.add_argument("--encoding", help="such as cp1250, if names come out garbled")


def _add_statistics(parser: argparse.ArgumentParser, has_report: bool = True) -> None:
    for flag, metavar, meaning in [
        ("--at-most", "Y", "P(output <= Y)"),
        ("--above", "Y", "P(output > Y)"),
        ("--service-level", "Y", "the share of customers offered who are served within Y"),
        ("--quantile", "P", "the P quantile"),
        ("--cvar", "P", "the mean beyond the P quantile"),
        ("--density", "Y", "the density at Y"),
    ]:
        _add_list(parser, flag, metavar, f"add {meaning}", type=float, default=[])
    _add_list(parser, "--output", "NAME", "print only this output")
    parser.add_argument("--all-outputs", action="store_true", help="those of a network's parts too")
    if has_report:
        parser.add_argument("--report", metavar="FILE.html", help="also write findings and plots")
    parser.add_argument("--confidence", type=float, default=0.95, metavar="C", help="default 0.95")
    parser.add_argument(
        "--warmup", type=_count, metavar="N", help="observations to delete; automatic if left out"
    )
