"""A `Case` in three general simulators, each imported only when it runs.

Each starts empty, runs for as long as `customers` take to arrive on average, and is timed in CPU
seconds on one core. Imports and compilation are not charged.
"""

import multiprocessing
import random
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial


@dataclass(frozen=True)
class PeerResult:
    customers_per_second: float
    mean_wait: float


def run_cimba(case, customers=2_000_000, seed=1):
    """Spawns a process, so a calling script needs its `if __name__ == "__main__"` guard."""
    # Cimba 0.9.6 cannot compile a model if it is imported after Numba has compiled anything.
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run_cimba_here, case, customers, seed).result()


def _run_cimba_here(case, customers, seed):
    import cimba as cb

    def source(law, mean):
        dist = cb.inputs.dist
        return {
            "exponential": lambda mean: dist.exponential(mean=mean),
            "gamma": lambda shape, scale: dist.gamma(shape=shape, scale=scale),
            "deterministic": lambda value: dist.categorical([value], [1.0]),
            "lognormal": lambda mean, sigma: dist.lognormal(mean=mean, sigma=sigma),
        }[law.family](*law.parameters(mean))

    # Long-lived server processes are faster than a spawned process for each customer.
    class Queue(cb.Model):
        gap: cb.Input[float] = source(case.gap, case.mean_gap)
        service: cb.Input[float] = source(case.service, 1.0)
        arrival_times: cb.Store[float]
        waits: cb.Dataset
        served: cb.Output[float]
        mean_wait: cb.Output[float]

        @cb.process
        def arrive(self):
            while True:
                cb.hold(self.gap.next())
                self.arrival_times.put(cb.now())

        @cb.process(copies=case.servers)
        def serve(self):
            while True:
                arrived = self.arrival_times.get()
                self.waits.record(cb.now() - arrived)
                cb.hold(self.service.next())

        @cb.on_end
        def measure(self):
            self.served = self.waits.sample_count()
            self.mean_wait = self.waits.sample_mean()

    def run(customers):
        model, window = Queue(), cb.Window(duration=customers * case.mean_gap)
        return cb.Experiment(model, window=window, seed=seed).run(workers=1)[model]

    run(100)  # Compiles the model.
    start = time.process_time()
    outputs = run(customers)
    seconds = time.process_time() - start
    return PeerResult(outputs.served.values.item() / seconds, outputs.mean_wait.values.item())


def run_ciw(case, customers=20_000, seed=1):
    import ciw

    def distribution(law, mean):
        return {
            "exponential": lambda mean: ciw.dists.Exponential(1 / mean),
            "gamma": ciw.dists.Gamma,
            "deterministic": ciw.dists.Deterministic,
            "lognormal": ciw.dists.Lognormal,
        }[law.family](*law.parameters(mean))

    network = ciw.create_network(
        arrival_distributions=[distribution(case.gap, case.mean_gap)],
        service_distributions=[distribution(case.service, 1.0)],
        number_of_servers=[case.servers],
    )
    ciw.seed(seed)
    start = time.process_time()
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(customers * case.mean_gap)
    waits = [record.waiting_time for record in simulation.get_all_records()]
    return PeerResult(len(waits) / (time.process_time() - start), statistics.fmean(waits))


def run_simpy(case, customers=50_000, seed=1):
    import simpy

    generator = random.Random(seed)

    def sampler(law, mean):
        parameters = law.parameters(mean)
        return {
            "exponential": partial(generator.expovariate, 1 / mean),
            "gamma": partial(generator.gammavariate, *parameters),
            "deterministic": lambda: mean,
            "lognormal": partial(generator.lognormvariate, *parameters),
        }[law.family]

    draw_gap, draw_service = sampler(case.gap, case.mean_gap), sampler(case.service, 1.0)
    environment = simpy.Environment()
    servers = simpy.Resource(environment, capacity=case.servers)
    waits = []

    def customer():
        arrived = environment.now
        with servers.request() as request:
            yield request
            waits.append(environment.now - arrived)
            yield environment.timeout(draw_service())

    def arrivals():
        while True:
            yield environment.timeout(draw_gap())
            environment.process(customer())

    start = time.process_time()
    environment.process(arrivals())
    environment.run(until=customers * case.mean_gap)
    return PeerResult(len(waits) / (time.process_time() - start), statistics.fmean(waits))


PEERS = {"Cimba": run_cimba, "Ciw": run_ciw, "SimPy": run_simpy}
