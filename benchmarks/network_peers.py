"""The Markovian networks of benchmarks/network.py in Ciw and in Cimba, timed in CPU seconds.

Each is either one class on a ring of single servers, or two priorities at one station.
"""

import time

_RUNS = 100


def _ring(network):
    """The gap between arrivals, and each station's mean service and two successors."""
    (jobs,) = network.classes.values()
    names = list(jobs.steps)
    nodes = [(step.service.mean, *map(names.index, step.then)) for step in jobs.steps.values()]
    return float(jobs.arrivals.mean), nodes


def _priorities(network):
    """The servers, and the gap of each class. Services have the mean 1."""
    (station,) = network.stations.values()
    return station.servers, *(float(each.arrivals.mean) for each in network.classes.values())


def ciw_rate(network, services=30_000):
    import ciw

    if len(network.classes) == 1:
        gap, nodes = _ring(network)
        size, rate = len(nodes), len(nodes)
        built = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(1 / gap / size) for _ in nodes],
            service_distributions=[ciw.dists.Exponential(1 / mean) for mean, _, _ in nodes],
            number_of_servers=[1] * size,
            routing=[[{a: 0.5, b: 0.2}.get(to, 0.0) for to in range(size)] for _, a, b in nodes],
        )
    else:
        rate, *gaps = _priorities(network)
        built = ciw.create_network(
            arrival_distributions={
                k: [ciw.dists.Exponential(1 / x)] for k, x in zip("ab", gaps, strict=True)
            },
            service_distributions={name: [ciw.dists.Exponential(1)] for name in "ab"},
            number_of_servers=[rate],
            priority_classes={"a": 0, "b": 1},
        )
    ciw.seed(1)
    start, simulation = time.process_time(), ciw.Simulation(built)
    simulation.simulate_until_max_time(services / rate)
    return len(simulation.get_all_records()) / (time.process_time() - start)


def run_cimba(network, length):
    """Services a second, the mean sojourn in each of some runs, and the services in one of them."""
    import cimba as cb

    build = _cimba_ring if len(network.classes) == 1 else _cimba_priorities
    model = build(cb, network)

    def run(length, count):
        window = cb.Window(warmup=length / 5, duration=length)
        return cb.Experiment(model, replications=count, window=window, seed=1).run(workers=1)[model]

    run(10, 1)  # Compiles the model.
    start = time.process_time()
    outputs = run(length, _RUNS)
    served = outputs.served.values.mean()  # With those of the warm-up.
    rate = served * _RUNS / (time.process_time() - start)
    return rate, outputs.mean_sojourn.values.ravel(), served / 1.2


def _cimba_ring(cb, network):
    gap, nodes = _ring(network)
    size = len(nodes)

    class Node(cb.Model):
        mean: cb.Param[float]
        ring: cb.Ref["Ring"]
        first: cb.Param[int]
        second: cb.Param[int]
        births: cb.Store[float]
        sojourns: cb.Dataset

        @cb.process
        def arrive(self):
            while True:
                cb.hold(cb.random.exponential(gap * size))
                self.births.put(cb.now())

        @cb.process
        def serve(self):
            while True:
                born = self.births.get()
                cb.hold(cb.random.exponential(self.mean))
                self.ring.served += 1
                turn = cb.random.uniform(0.0, 1.0)
                if turn < 0.5:
                    self.ring.nodes[self.first].births.put(born)
                elif turn < 0.7:
                    self.ring.nodes[self.second].births.put(born)
                else:
                    self.sojourns.record(cb.now() - born)

    class Ring(cb.Model):
        nodes: list[Node]
        served: cb.Output[float]
        mean_sojourn: cb.Output[float]

        @cb.on_start
        def begin(self):
            self.served = 0

        @cb.on_end
        def measure(self):
            total = count = 0.0
            for at in range(size):
                node = self.nodes[at]
                total += node.sojourns.sample_mean() * node.sojourns.sample_count()
                count += node.sojourns.sample_count()
            self.mean_sojourn = total / max(count, 1.0)

    globals().update(Node=Node, Ring=Ring)  # Cimba looks the references up by name.
    ring = Ring()
    ring.nodes = [Node() for _ in nodes]
    for node, (mean, first, second) in zip(ring.nodes, nodes, strict=True):
        node.mean, node.ring = float(mean), ring
        node.first, node.second = first, second
    return ring


def _cimba_priorities(cb, network):
    servers, urgent_gap, routine_gap = _priorities(network)

    class Priorities(cb.Model):
        births: cb.PriorityStore[float]  # Those of the urgent are negative.
        sojourns: cb.Dataset
        served: cb.Output[float]
        mean_sojourn: cb.Output[float]

        @cb.on_start
        def begin(self):
            self.served = 0

        @cb.process
        def urgent(self):
            while True:
                cb.hold(cb.random.exponential(urgent_gap))
                self.births.put(-cb.now(), 1)

        @cb.process
        def routine(self):
            while True:
                cb.hold(cb.random.exponential(routine_gap))
                self.births.put(cb.now(), 0)

        @cb.process(copies=servers)
        def serve(self):
            while True:
                born = self.births.get()
                cb.hold(cb.random.exponential(1.0))
                self.served += 1
                if born > 0:
                    self.sojourns.record(cb.now() - born)

        @cb.on_end
        def measure(self):
            self.mean_sojourn = self.sojourns.sample_mean()

    return Priorities()
