"""From the tables of a TOML file, or the same dictionaries in Python, to a checked layout."""

import math
from collections.abc import Mapping
from dataclasses import replace

from desgrad._engines.structure import refuse_above
from desgrad._errors import InputError, unknown_name
from desgrad._queues.entries import Entry
from desgrad._queues.parts import (
    BY_PRIORITY,
    DISCIPLINES,
    EXIT,
    LARGEST_BATCH,
    Balking,
    BatchSize,
    Kind,
    Law,
    Layout,
    Route,
    Schedule,
    Source,
    Station,
    Visit,
)
from desgrad._queues.routes import read_route
from desgrad._random.forms import form_for

MOST_STATIONS, MOST_PAIRS = 2_000, 20_000
_SECTIONS = ("parameters", "settings", "arrivals", "stations", "classes", "experiment")
_BY_CLASS = ("service", "next", "patience", "balking", "initial")
_BY_STATION = ("servers", "capacity", "when_full", "discipline", "batch", "breakdowns")
_ONLY_CLASS = ""


class Description:
    def __init__(self, root: Entry) -> None:
        settings = root.table(_SECTIONS).get("settings", replace(root, raw={})).table()
        self.settings = {name: x.count(0, may_be_infinite=True) for name, x in settings.items()}
        root = replace(root, settings=self.settings, used=set())
        sections = root.table()
        empty = replace(root, raw={})
        listed = sections.get("parameters", empty).table()
        self.parameters = {name: entry.number() for name, entry in listed.items()}
        self._stations = root.need("stations").table()
        self._classes = sections.get("classes", empty).table()
        self._check_names(root)
        self._homes: dict[str, Entry] = {}
        kinds = {name: self._kind(name, entry) for name, entry in self._classes.items()}
        self._kinds = kinds or {_ONLY_CLASS: Kind(_ONLY_CLASS)}
        arrivals = sections.get("arrivals", empty)
        if isinstance(arrivals.raw, Mapping):
            sources = [self._source(arrivals)] if arrivals.raw else []
        else:
            sources = [self._source(entry) for entry in arrivals]
        stations = self._reachable(sources)
        self.layout = Layout(stations, sources, self._kinds, root.origin)
        self._check_closed_classes()
        self.layout.require_valid(self.parameters)
        used = {each for part in self.layout.parts() for each in part.quantities}
        for name in sorted(listed.keys() & settings.keys()):
            raise settings[name].error("a parameter has this name too. Rename one.")
        for name, entry in (listed | settings).items():
            if name not in used | root.used:
                raise entry.error(f'nothing uses this. Write "{name}" for a number, or remove it.')

    def _check_names(self, root: Entry) -> None:
        if not self._stations:
            raise root.error("there are no stations. Add a table such as [stations.desk].")
        refuse_above(MOST_STATIONS, len(self._stations), "stations")
        pairs = len(self._stations) * len(self._classes)
        refuse_above(MOST_PAIRS, pairs, "pairs of a station and a class")
        for name, entry in [*self._stations.items(), *self._classes.items()]:
            if name in (EXIT, "shortest_queue", "") or set(name) & set("[],"):
                raise entry.error("this name is reserved, or has a bracket or a comma. Rename it.")
            if name in self._stations and name in self._classes:
                raise entry.error("a station and a class have this name. Rename one.")

    def _check_closed_classes(self) -> None:
        layout = self.layout
        entering = {new for each in layout.sources for _, new in each.route.places(each.kind)}
        entering |= {new for old, new in layout.changes if old not in layout.closed}
        for kind in sorted(entering & layout.closed):
            raise self._classes[kind].error(
                "this class is part of a fixed population, so no other customer can join it."
            )
        for name, kind in (place for place in layout.routes if place[1] in layout.closed):
            station, visit = layout.stations[name], layout.stations[name].visits[kind]
            loses = station.capacity < math.inf and not station.blocks
            if EXIT in visit.route.targets or visit.patience or visit.balking or loses:
                raise self._stations[name].error(
                    f"the class {kind!r} is closed, so none may leave. Give it a 'next' that sums "
                    'to 1, no patience or balking, and when_full = "block" for a finite room.'
                )

    def _kind(self, name: str, entry: Entry) -> Kind:
        keys = entry.table(("priority", "population", "start"))
        priority = keys["priority"].number() if "priority" in keys else 0
        if "population" not in keys and "start" not in keys:
            return Kind(name, priority)
        self._homes[name] = entry.need("population")
        return Kind(name, priority, entry.need("start").choice("station", self._stations))

    def _source(self, entry: Entry) -> Source:
        keys = entry.table(("to", "class", "interarrival", "rate", "batch"))
        if ("rate" in keys) == ("interarrival" in keys):
            raise entry.error("give either 'rate', for Poisson arrivals, or 'interarrival'.")
        if "to" not in keys and len(self._stations) == 1:
            route = Route(entry.key, tuple(self._stations))
        else:
            route = self._route(entry.need("to"))
        if EXIT in route.targets:
            raise keys["to"].error("every arrival must go to a station. Make these sum to 1.")
        kind = next(iter(self._kinds))
        if "class" in keys or (len(self._kinds) > 1 and not all(route.new_kinds or [None])):
            kind = entry.need("class").choice("class", self._classes)
        for _, new in (place for place in route.places(kind) if self._kinds[place[1]].home):
            raise entry.error(f"the class {new!r} has a fixed population, so none can arrive.")
        batch = self._batch_size(keys["batch"]) if "batch" in keys else None
        return Source(entry.key, route, kind, self._timing(keys), batch)

    def _timing(self, keys: Mapping[str, Entry]) -> Law | Schedule:
        if "interarrival" in keys:
            return self._law(keys["interarrival"])
        rate = keys["rate"]
        if isinstance(rate.raw, Mapping):
            return self._schedule(rate, of_servers=False)
        return Law(rate.key, form_for("exponential", ["rate"]), (rate.quantity(self.parameters),))

    def _batch_size(self, entry: Entry) -> BatchSize:
        if not isinstance(entry.raw, Mapping):
            return BatchSize(entry.key, "empirical", sizes=(entry.count(1, LARGEST_BATCH),))
        entry.table(("distribution", "mean", "values"))
        known = "geometric", "poisson", "empirical"
        if (name := entry.need("distribution").choice("distribution", known)) == "empirical":
            entry.table(("distribution", "values"))
            sizes = tuple(each.count(1, LARGEST_BATCH) for each in entry.need("values"))
            return BatchSize(entry.key, name, sizes=sizes)
        entry.table(("distribution", "mean"))
        return BatchSize(entry.key, name, (entry.need("mean").quantity(self.parameters),))

    def _reachable(self, sources: list[Source]) -> dict[str, Station]:
        """The stations, each with a visit for the classes that can get there."""
        stations = {name: self._station(name, entry) for name, entry in self._stations.items()}
        waiting = [place for source in sources for place in source.route.places(source.kind)]
        waiting += [(kind.home, name) for name, kind in self._kinds.items() if kind.home]
        waiting += [(s, k) for s in stations for k in self._kinds if "initial" in self._keys(s, k)]
        if not waiting:
            raise next(iter(self._stations.values())).error(
                "the network has no customers. Add [[arrivals]], or a class with a population."
            )
        while waiting:
            name, kind = waiting.pop()
            if name != EXIT and kind not in stations[name].visits:
                stations[name].visits[kind] = visit = self._visit(stations[name], kind)
                waiting += visit.route.places(kind)
        for name, station in stations.items():
            if not station.visits:
                raise self._stations[name].error("nobody gets here. Name it in a 'next' or a 'to'.")
            if sum(visit.initial for visit in station.visits.values()) > station.capacity:
                raise self._stations[name].error("more start here than its capacity. Raise that.")
        for kind, entry in self._classes.items():
            if not any(kind in station.visits for station in stations.values()):
                raise entry.error("nobody is of this class. Give it arrivals or a population.")
        return stations

    def _station(self, name: str, entry: Entry) -> Station:
        keys = entry.table((*_BY_STATION, "classes", *_BY_CLASS))
        defaults = {"servers": 1, "capacity": math.inf, "when_full": "lose", "discipline": "fifo"}
        keys = {**replace(entry, raw=defaults).table(), **keys}
        servers = (
            self._schedule(keys["servers"], of_servers=True)
            if isinstance(keys["servers"].raw, Mapping)
            else keys["servers"].count(1, may_be_infinite=True)
        )
        station = Station(
            name,
            servers,
            keys["capacity"].count(1, may_be_infinite=True),
            keys["when_full"].choice("rule", ("lose", "block")) == "block",
            keys["discipline"].choice("discipline", DISCIPLINES),
            {},
            self._served_together(keys["batch"]) if "batch" in keys else (1, 1),
            self._breakdowns(keys["breakdowns"]) if "breakdowns" in keys else (),
        )
        if not station.most_servers:
            raise keys["servers"].error("no shift has a server. Give some shift at least one.")
        if station.capacity < station.most_counted:
            raise keys["capacity"].error("this counts those in service too, so add the servers.")
        ranks = {kind.priority for kind in self._kinds.values()}
        if station.discipline in BY_PRIORITY and len(ranks) < 2:
            raise keys["discipline"].error("no class outranks another. Give each a priority.")
        if station.capacity < station.batch[0]:
            raise keys["capacity"].error("there is no room for a whole batch. Raise this.")
        if station.batch[1] > 1 and station.discipline == "preemptive":
            raise keys["discipline"].error('a batch cannot be pre-empted. Use "priority".')
        return station

    def _served_together(self, entry: Entry) -> tuple[int, int]:
        if not isinstance(entry.raw, Mapping):
            return (entry.count(1, LARGEST_BATCH),) * 2
        keys = entry.table(("min", "max"))
        fewest = keys["min"].count(1, LARGEST_BATCH) if "min" in keys else 1
        return fewest, entry.need("max").count(fewest, LARGEST_BATCH)

    def _breakdowns(self, entry: Entry) -> tuple[Law, Law]:
        entry.table(("up", "repair"))
        return self._law(entry.need("up")), self._law(entry.need("repair"))

    def _keys(self, station: str, kind: str) -> dict[str, Entry]:
        keys = self._stations[station].table()
        if "initial" in keys and len(self._kinds) > 1:
            raise keys["initial"].error(
                f"say of which class, in [stations.{station}.classes.NAME]."
            )
        by_class = keys["classes"].table() if "classes" in keys else {}
        for name, entry in by_class.items():
            if name not in self._classes:
                raise entry.error(unknown_name("class", name, self._classes))
        return {**keys, **(by_class[kind].table(_BY_CLASS) if kind in by_class else {})}

    def _visit(self, station: Station, kind: str) -> Visit:
        entry, keys = self._stations[station.name], self._keys(station.name, kind)
        whom = f" for the class {kind!r}" if kind else ""
        if "service" not in keys:
            raise entry.error(f"'service' is missing{whom}. Add it.")
        if station.batch[1] > 1 and keys["service"].key != f"{entry.key}.service":
            raise keys["service"].error(
                "a batch can mix classes, and has one service time. Give it for the station."
            )
        balking = None
        if "balking" in keys:
            chances = tuple(each.quantity(self.parameters) for each in keys["balking"])
            balking = Balking(keys["balking"].key, chances)
        visit = Visit(
            self._law(keys["service"]),
            self._route(keys["next"]) if "next" in keys else Route(entry.key),
            self._law(keys["patience"]) if "patience" in keys else None,
            balking,
            keys["initial"].count(0) if "initial" in keys else 0,
        )
        home = self._kinds[kind].home
        population = self._homes[kind].count(1) if home == station.name else 0
        return replace(visit, initial=visit.initial + population)

    def _law(self, entry: Entry) -> Law:
        if not isinstance(entry.raw, Mapping):
            return Law(entry.key, form_for("fixed", ["mean"]), (entry.quantity(self.parameters),))
        keys = entry.table()
        if "distribution" not in keys:
            entry.table(("distribution", "mean", "rate", "sd", "low", "mode", "high", "shape"))
        name = entry.need("distribution").raw
        del keys["distribution"]
        if name == "empirical":
            entry.table(("distribution", "values", "times"))
            data = tuple(each.number() for each in entry.need("values"))
            if min(data) < 0:
                raise keys["values"].error("a time is below zero. Remove it.")
            factor = keys["times"].quantity(self.parameters) if "times" in keys else 1.0
            return Law(entry.key, form_for("fixed", ["mean"]), (factor,), data)
        try:
            form = form_for(name, keys)
        except InputError as error:
            raise entry.error(error) from None
        for key in form.constants:
            if isinstance(keys[key].quantity(self.parameters), str):
                raise keys[key].error("this cannot be a parameter here. Give a number.")
        return Law(entry.key, form, tuple(keys[key].quantity(self.parameters) for key in form.keys))

    def _schedule(self, entry: Entry, of_servers: bool) -> Schedule:
        keys = entry.table(("from", "values", "period", "times")[: 4 - of_servers])
        starts = tuple(each.quantity(self.parameters) for each in entry.need("from"))
        values = tuple(
            each.count(0, may_be_infinite=True) if of_servers else each.quantity(self.parameters)
            for each in entry.need("values")
        )
        if len(starts) != len(values):
            raise entry.error(
                f"{len(starts)} times in 'from' need as many values, not {len(values)}."
            )
        options = {
            key: keys[key].quantity(self.parameters) for key in keys.keys() & {"period", "times"}
        }
        return Schedule(entry.key, starts, values, **options)

    def _route(self, entry: Entry) -> Route:
        return read_route(entry, self._stations, self._classes, self.parameters)
