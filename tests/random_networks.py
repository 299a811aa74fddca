"""Seeded networks that mix every feature of the queue format."""

import random

import desgrad as dg


def random_network(seed):
    """Few draws make no valid network, and those are drawn again."""
    for attempt in range(1000):
        try:
            return _Maker(random.Random(f"{seed}:{attempt}")).network()
        except dg.DesgradError:
            continue
    raise AssertionError("no valid network")


class _Maker:
    def __init__(self, chance):
        self.chance, self.parameters = chance, {}
        self.stations = list("abcd"[: chance.randint(1, 4)])
        self.classes = list("xyz"[: chance.randint(1, 3)])
        self.is_closed = chance.random() < 0.2
        self.on_a_grid = chance.random() < 0.3  # many fixed times, so that events tie

    def network(self):
        chance = self.chance
        classes = {name: {"priority": chance.randint(1, 3)} for name in self.classes}
        stations = {name: self.station() for name in self.stations}
        arrivals = []
        if self.is_closed:
            classes["x"] |= {"population": chance.randint(2, 6), "start": "a"}
        else:
            arrivals = [self.source() for _ in range(chance.randint(1, 3))]
        return dg.QueueNetwork(stations, arrivals, classes=classes, parameters=self.parameters)

    def sometimes(self, odds, **makers):
        return {key: make() for key, make in makers.items() if self.chance.random() < odds}

    def number(self, low, high):
        number = self.chance.uniform(low, high)
        number = max(round(2 * number), 1) / 2 if self.on_a_grid and high > 1 else number
        if len(self.parameters) >= 6 or self.chance.random() < 0.6:
            return number
        self.parameters[name := f"p{len(self.parameters)}"] = number
        return name

    def time(self, scale=1.0):
        mean = self.number(0.6 * scale, 1.4 * scale)
        if self.chance.random() < (0.6 if self.on_a_grid else 0.1):
            return mean
        name, keys = self.chance.choice(
            [
                ("exponential", {"mean": mean}),
                ("exponential", {"mean": mean}),
                ("gamma", {"mean": mean, "sd": 0.7 * scale}),
                ("erlang", {"k": 3, "mean": mean}),
                ("lognormal", {"mean": mean, "sd": scale}),
                ("normal", {"mean": mean, "sd": 0.24 * scale}),
                ("weibull", {"shape": 1.5, "scale": mean}),
                ("pert", {"low": 0.1 * scale, "mode": mean, "high": 2 * scale}),
                ("triangular", {"low": 0, "mode": mean, "high": 2 * scale}),
                ("empirical", {"values": [0.5, 1, 1.5], "times": mean}),
            ]
        )
        return {"distribution": name, **keys}

    def place(self):
        change = f"[{self.chance.choice(self.classes)}]" * (self.chance.random() < 0.3)
        return self.chance.choice(self.stations) + change

    def route(self, may_exit):
        kind = self.chance.random()
        if kind < 0.15 and not may_exit:
            return {"shortest_queue": [self.place() for _ in range(3)]}
        if kind < 0.4:
            return "exit" if may_exit else self.place()
        first, second = self.place(), "exit" if may_exit else self.place()
        return first if first == second else {first: self.number(0.2, 0.6), second: "rest"}

    def schedule(self, values):
        schedule = {"from": [0, self.number(2, 4), 6], "values": values}
        return schedule | self.sometimes(0.7, period=lambda: self.number(8, 11))

    def servers(self):
        counts = [0, 1, 2, 3, "infinite"]
        if self.chance.random() < 0.3:
            return self.schedule([*self.chance.choices(counts, k=2), 2])
        return self.chance.choice([1, 1, *counts[1:]])

    def visit(self, odds):
        leaves = not self.is_closed and self.chance.random() < 0.8
        keys = self.sometimes(odds, service=self.time, next=lambda: self.route(leaves))
        return keys | self.sometimes(
            0 if self.is_closed else odds / 4,
            patience=lambda: self.time(2),
            balking=lambda: [0, self.number(0.1, 0.4), 0.5],
        )

    def station(self):
        chance = self.chance
        station = {"servers": self.servers(), **self.visit(1)}
        if chance.random() < 0.4:
            rule = "block" if self.is_closed else chance.choice(["lose", "block", "block"])
            station |= {"capacity": chance.randint(2, 5), "when_full": rule}
        orders = ["fifo", "lifo", "random", "priority", "preemptive", "preemptive"]
        return station | self.sometimes(
            0.3,
            batch=lambda: chance.choice([2, {"max": 3}, {"min": 2, "max": 4}]),
            breakdowns=lambda: {"up": self.time(6), "repair": self.time()},
            classes=lambda: {"x": self.visit(0.5) | {"initial": chance.randint(0, 2)}},
        ) | {"discipline": chance.choice(orders)}  # fmt: skip

    def source(self):
        chance = self.chance
        source = {"class": chance.choice(self.classes), "to": self.route(may_exit=False)}
        kind = chance.random()
        if kind < 0.5:
            source["rate"] = self.number(0.1, 0.4)
        elif kind < 0.75:
            source["interarrival"] = self.time(4)
        else:
            rates = [self.number(0.2, 0.8), chance.choice([0, 0.3]), chance.choice([0, 0.2, 0.2])]
            source["rate"] = self.schedule(rates) | {"times": self.number(0.8, 1)}
        sizes = [
            lambda: 3,
            lambda: {"distribution": "geometric", "mean": self.number(1.2, 2.5)},
            lambda: {"distribution": "poisson", "mean": self.number(1.2, 2.5)},
            lambda: {"distribution": "empirical", "values": [1, 1, 4]},
        ]
        return source | self.sometimes(0.3, batch=chance.choice(sizes))
