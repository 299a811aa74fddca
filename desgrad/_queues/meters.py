"""Recording the outputs of a network that runs on SimPy."""

from collections.abc import Mapping
from typing import Any

from desgrad._queues.outputs import LEVELS, Scope
from desgrad._queues.parts import Layout, Params
from desgrad._simulation.environment import Environment, level_on_clock


class _DutyClock:
    """Runs in proportion to the servers on duty, so that an empty shift counts for nothing."""

    def __init__(self, env: Environment, usual: float) -> None:
        self.env, self._usual = env, usual
        self._since, self._before = env.now, 0.0
        self.on_duty = 0.0

    @property
    def now(self) -> Any:
        return self._before + (self.env.now - self._since) * (self.on_duty / self._usual)

    def change(self, servers: float) -> None:
        self._before, self._since = self.now, self.env.now
        self.on_duty += servers


class Meters:
    def __init__(
        self,
        env: Environment,
        layout: Layout,
        params: Params,
        outputs: Mapping[str, tuple[str, Scope]],
    ) -> None:
        self._env = env
        self._names = {each: name for name, each in outputs.items()}
        self._found: dict[tuple[str, str | None, str], list[str]] = {}
        self._levels = {name: 0.0 for name, (measure, _) in outputs.items() if measure in LEVELS}
        plain = {name: each.real for name, each in params.items()}
        usual = {n: s.usual_servers(plain) for n, s in layout.stations.items() if s.most_counted}
        self._clocks: dict[str | None, _DutyClock] = {n: _DutyClock(env, usual[n]) for n in usual}
        self._clocks[None] = _DutyClock(env, sum(usual.values()))
        self._on_clock: dict[str | None, list[str]] = {station: [] for station in self._clocks}
        self._shifts = layout.has_shifts
        for name, (measure, scope) in outputs.items():
            if measure == "utilisation":
                self._on_clock[scope.station].append(name)
            elif name in self._levels:
                env.level(name, 0.0)

    def observe(
        self, measure: str, station: str | None, kind: str, outcome: Any, arrived: Any
    ) -> None:
        for name in self._named(measure, station, kind):
            self._env.observe(name, outcome, at=arrived)

    def count(self, measure: str, station: str | None, kind: str, change: int = 1) -> None:
        for name in self._named(measure, station, kind):
            self._levels[name] += change
            self._env.level(name, self._levels[name])

    def staff(self, station: str, change: float) -> None:
        """Servers come on duty, or go off."""
        for where in (station, None) if station in self._clocks else ():
            self._clocks[where].change(change)
            for name in self._on_clock[where]:
                self._show_utilisation(name, where)

    def work(self, station: str, kind: str, change: float) -> None:
        for where in (station, None) if station in self._clocks else ():
            for name in self._named("utilisation", where, kind):
                self._levels[name] += change
                self._show_utilisation(name, where)

    def _show_utilisation(self, name: str, station: str | None) -> None:
        clock = self._clocks[station]
        share = min(max(self._levels[name] / clock.on_duty, 0.0), 1.0) if clock.on_duty else 0.0
        level_on_clock(self._env, name, share, clock if self._shifts else self._env)

    def _named(self, measure: str, station: str | None, kind: str) -> list[str]:
        key = measure, station, kind
        if key not in self._found:
            wanted = [(measure, Scope(station, kind)), (measure, Scope(station))]
            self._found[key] = [self._names[each] for each in wanted if each in self._names]
        return self._found[key]
