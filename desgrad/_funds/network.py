"""A network of firms that pay each other: its description, and its SimPy definition."""

from __future__ import annotations

import copy
import os
import re
import unicodedata
from collections.abc import Generator, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from desgrad._analysis.store import Store
from desgrad._engines.arrays import ArrayEngine
from desgrad._engines.findings import Fault, Finding
from desgrad._engines.structure import DescribedModel, Structure, refuse_above, refuse_endless
from desgrad._engines.workers import Workers
from desgrad._errors import InputError, finite_number, unknown_name, whole_number
from desgrad._files.rows import Columns, Row, Sheet
from desgrad._files.table import says_total
from desgrad._funds.headings import ASSETS, EDGES
from desgrad._random.drawing import with_uniforms
from desgrad._random.pairs import in_pairs
from desgrad._simulation.environment import Environment
from desgrad._simulation.model import Model
from desgrad._simulation.recording import Plan
from desgrad._tags.functions import sqrt
from desgrad._tags.rows import PATHWISE

OUTSIDE = "outside"
_MOST_EDGES, _MOST_PERIODS = 200_000, 1_000_000

Assets = float | Mapping[Any, float] | str | os.PathLike[str]


class FundsNetwork(DescribedModel):
    """Firms pay each other lognormal amounts each period, and fail when they run out of money.

    The outputs are "survival", the share of firms left at the end, and "survival[7]" for each
    firm. The parameters are the mean flows, named as in "23->3" and "outside->7".

    Args:
        edges: (from, to, mean) or (from, to, mean, sd) for each flow, as tuples, dictionaries or
            a DataFrame. Without an sd the variance equals the mean. "outside" never fails.
        initial_assets: one number for all firms, a mapping by firm, or the path of a table with
            the columns firm and assets.
        periods: how many times the payments are made.

    Attributes:
        parameters: each edge's mean.
        firms: the firms' names.
    """

    _in_pairs = False  # so an older pickle keeps the normal draws that it had, one to a uniform

    def __init__(
        self, edges: Iterable[Any] | pd.DataFrame, *, initial_assets: Assets = 25, periods: int = 99
    ) -> None:
        self._build(
            Sheet.given(edges, EDGES, ("from", "to", "mean", "sd")), initial_assets, periods
        )

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        initial_assets: Assets = 25,
        periods: int = 99,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Columns | None = None,
    ) -> FundsNetwork:
        """Read a CSV or .xlsx table with the columns from, to, mean and optionally sd.

        `path` is the file, with a row for each flow. `initial_assets` and `periods` are as for the
        constructor. `sheet`, `encoding`, `decimal` and `columns` are as for `ActivityNetwork.read`,
        and do not apply to a table of assets, except that `decimal` settles an amount in it that
        would otherwise be refused as ambiguous.
        """
        network = cls.__new__(cls)
        rows = Sheet.read(path, EDGES, columns, sheet=sheet, encoding=encoding, decimal=decimal)
        _skip_totals(rows, "from", "to")
        network._build(rows, initial_assets, periods)
        return network

    def _build(self, sheet: Sheet, initial_assets: Assets, periods: int) -> None:
        refuse_above(_MOST_EDGES, len(rows := sheet.rows), "edges")
        if not rows:
            raise InputError("There are no flows. Give a row for each.")
        self._periods = whole_number("periods", periods, 1)
        refuse_above(_MOST_PERIODS, self._periods, "periods")
        self.parameters, self._in_pairs = {}, True
        self._edges: dict[str, tuple[str, str, float | None]] = {}
        spellings, money = {OUTSIDE: OUTSIDE}, _Money()
        for row in rows:
            for firm in self._add_edge(row, money):
                plain = unicodedata.normalize("NFKC", firm).casefold().rstrip(".")
                if (first := spellings.setdefault(plain, firm)) != firm:
                    raise row.error(f"{firm!r} looks like {first!r}. Spell one firm one way.")
        named = {firm for edge in self._edges.values() for firm in edge[:2]} - {OUTSIDE}
        self.firms = sorted(named, key=lambda n: (0, float(n), n) if n.isdecimal() else (1, 0, n))
        sheet.remark_on_columns()
        self._assets = _assets_by_firm(initial_assets, self.firms, money, sheet.table.decimal)
        self._outputs = ["survival", *(f"survival[{firm}]" for firm in self.firms)]

    def _add_edge(self, row: Row, money: _Money) -> tuple[str, str]:
        payer, payee = (
            OUTSIDE if row.need(end).lower() == OUTSIDE else row.need(end) for end in ("from", "to")
        )
        name = f"{payer}->{payee}"
        if payer == payee:
            raise row.error(f"{payer!r} pays itself. Remove the row, or correct a name.")
        if name in self._edges:
            raise row.error(f"the flow {name!r} is given twice. Add the two into one row.")
        mean, deviation = money.amount(row, "mean"), None
        if row.gives("sd"):
            deviation = money.amount(row, "sd")
        elif row.gives("variance"):
            deviation = max(money.amount(row, "variance"), 0) ** 0.5
        if mean <= 0 or (deviation is not None and deviation <= 0):
            raise row.error(
                f"the flow {name!r} needs a mean, and any sd, above zero. Remove a flow of "
                "nothing, and swap from and to for a negative one."
            )
        self._edges[name], self.parameters[name] = (payer, payee, deviation), mean
        return payer, payee

    def __repr__(self) -> str:
        counts = f"{len(self.firms)} firms and {len(self._edges)} flows"
        return f"<FundsNetwork of {counts}, over {self._periods} periods>"

    def __call__(self, env: Environment, /, **params: float) -> Generator[Any, Any, None]:
        def stream_of(name: str) -> Any:
            return with_uniforms(env.stream(name), in_pairs) if self._in_pairs else env.stream(name)

        means = {**self.parameters, **params}
        assets = {**self._assets, OUTSIDE: np.inf}
        flows = [
            (payer, payee, stream_of(name), means[name], sqrt(means[name]) if sd is None else sd)
            for name, (payer, payee, sd) in self._edges.items()
        ]
        for _ in range(self._periods):
            yield env.timeout(1)
            for payer, payee, stream, mean, deviation in flows:
                amount = stream.lognormal_moments(mean, deviation).real
                assets[payer] -= amount
                assets[payee] += amount
            assets = {firm: amount for firm, amount in assets.items() if amount >= 0}
            flows = [flow for flow in flows if flow[0] in assets and flow[1] in assets]
        env.observe("survival", (len(assets) - 1) / len(self.firms))
        for firm, output in zip(self.firms, self._outputs[1:], strict=True):
            env.observe(output, float(firm in assets))

    def _structure(self) -> Structure:
        engine = ArrayEngine(("auto", "ipa", "lr", "fd"), self._run_on_arrays)
        known = self._outputs, engine, self._refuse, self._finding, {"replications": 10_000}
        return Structure(*known, usual_replications=500, call=self._call, earlier=self._earlier)

    def _call(self) -> tuple[str, dict[str, Any]]:
        edges = [(a, b, self.parameters[name], sd) for name, (a, b, sd) in self._edges.items()]
        settings = {"initial_assets": self._assets, "periods": self._periods}
        return "FundsNetwork", {"edges": edges, **settings}

    def _earlier(self) -> FundsNetwork:
        network = copy.copy(self)
        network._in_pairs = False
        return network

    def _refuse(self, model: Model, plan: Plan, method: str) -> None:
        refuse_endless(plan, "A flow-of-funds network", "its periods")
        for name, mean in model.params.items():
            if mean <= 0:
                raise InputError(f"The mean flow {name!r} must be above zero, but it is {mean:g}.")

    def _finding(
        self, model: Model, plan: Plan, lane: int, output: str, parameter: str
    ) -> Finding | None:
        return Finding(Fault.JUMPS, "a bankruptcy is a jump") if lane == PATHWISE else None

    def _run_on_arrays(self, model: Model, plan: Plan, method: str, workers: Workers) -> Store:
        from desgrad._funds.engine import FundsRun

        paths_at = partial(self._paths_at, model.names, plan.seed)
        return FundsRun(model, plan, method, workers, self._outputs, paths_at).store()

    def _paths_at(self, names: list[str], seed: int, means: np.ndarray) -> Any:
        from desgrad._funds.kernel import Paths, flow_laws
        from desgrad._random.philox import stream_keys

        if means.min() <= 0:
            raise InputError("A mean flow must be above zero.")
        number = {firm: index for index, firm in enumerate([*self.firms, OUTSIDE])}
        edges = [self._edges[name] for name in names]
        ends = np.array([(number[payer], number[payee]) for payer, payee, _ in edges], np.uint32)
        given = np.array([np.nan if sd is None else sd for _, _, sd in edges])
        deviations = np.where(np.isnan(given), np.sqrt(means), given)
        laws = flow_laws(means, deviations, np.where(np.isnan(given), 0.5 / deviations, 0))
        assets = np.array(list(self._assets.values()))
        return Paths(ends, stream_keys(seed, names), *laws, assets, self._periods, self._in_pairs)


def flows_of(network: FundsNetwork) -> dict[str, tuple[str, str, float | None]]:
    """By name, each flow's payer, payee and any standard deviation."""
    return network._edges


class _Money:
    """Amounts, which may all carry the sign or the code of one currency."""

    _currency = ""

    def amount(self, row: Row, role: str) -> float:
        number, unit = row.quantity(role)
        if unit and not re.fullmatch("[$€£¥₹]|[A-Z]{3}", unit):
            raise row.error(f"{row.get(role)!r} is not an amount. Write the number out in full.")
        self._currency = self._currency or unit
        if unit not in ("", self._currency):
            raise row.error(f"this is in {unit}, and others in {self._currency}. Use one currency.")
        return number


def _skip_totals(sheet: Sheet, *ends: str) -> None:
    """A firm may be called Total, but then its flow has another end."""
    sheet.require_needed()
    labels = [[row.get(end) for end in ends if end in row] for row in sheet.rows]
    totals = [at for at, own in enumerate(labels) if own and all(map(says_total, own))]
    sheet.table.skip(totals, "giving a total")


def _assets_by_firm(
    given: Assets, firms: Sequence[str], money: _Money, decimal: str | None
) -> dict[str, float]:
    if isinstance(given, str | os.PathLike):
        sheet = Sheet.read(given, ASSETS, None)
        sheet.table.decimal_in_doubt = decimal  # the two tables may come from different programs
        if not any(map(says_total, firms)):
            _skip_totals(sheet, "firm")
    else:
        if not isinstance(given, Mapping | pd.Series):
            given = dict.fromkeys(firms, finite_number("initial_assets", given))
        sheet = Sheet.given(given.items(), ASSETS, ("firm", "assets"))
        sheet.table.title = "initial_assets"
    assets, known = {}, set(firms)
    for row in sheet.rows:
        firm = row.need("firm")
        if firm not in known:
            raise row.error(unknown_name("firm", firm, firms))
        if firm in assets:
            raise row.error(f"the firm {firm!r} is given twice. Keep one row.")
        assets[firm] = money.amount(row, "assets")
        if assets[firm] < 0:
            raise row.error(f"the firm {firm!r} starts below zero. Give it 0 or more.")
    sheet.remark_on_columns()
    if missing := [firm for firm in firms if firm not in assets]:
        raise InputError(
            f"initial_assets lacks {len(missing)} of the firms, such as {missing[0]!r}. Give "
            "every firm's assets, or one number for all."
        )
    return {firm: assets[firm] for firm in firms}
