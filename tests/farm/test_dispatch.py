"""Whatever the workers do, each replication is delivered once and in order."""

from concurrent.futures import Future
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from gpusim.farm.dispatch import Dispatch
from gpusim.farm.executors import Unfit, Worker
from gpusim.farm.settings import Settings
from gpusim.farm.shares import Shares
from gpusim.farm.tasks import Declined, Outcome, Task
from tests.farm.common import QUEUE

WORKERS = [Worker(name, name, 1) for name in "abc"]


@given(st.randoms(use_true_random=True))
def test_workers_that_stall_return_and_leave(random):
    executor = SimpleNamespace(batch_seconds=1e-3, refusals=dict.fromkeys("abc"), unresponsive={})
    executor.workers = lambda: [each for each in WORKERS if each not in executor.unresponsive]
    executor.overdue = lambda worker, still: None
    pending, delivered = [], []

    def submit(worker, order):
        pending.append((Future(), order.indices))
        return pending[-1][0]

    task = Task("test", QUEUE._sampler(), None, backlog=2)
    shares = Shares(task, Settings(), executor.batch_seconds, 0)
    run = Dispatch(executor, submit, task, range(2000), Settings(), shares, *[lambda *_: None] * 2)
    for _ in range(20_000):
        if random.random() < 0.3:
            executor.unresponsive = dict.fromkeys(random.sample(WORKERS, random.randrange(3)))
            run._next_roll_call = 0
        run.start()
        if pending:
            future, indices = pending.pop(random.randrange(len(pending)))
            if random.random() < 0.1:
                future.set_exception(random.choice([Unfit(), Declined(None)]))
            else:
                future.set_result(
                    Outcome(indices, "cpu", random.uniform(1e-4, 1e-2), random.choice([0, 64]))
                )
            run.collect()
        delivered += [index for payload in run.deliver() for index in payload]
        if run.delivered == 2000:
            break
    assert delivered == list(range(2000))


def orders_for_a_gpu(threads, **settings):
    """The first that go to one worker, and then those that follow the first outcome."""
    worker, settings = Worker("a", "a", threads), Settings(backend="cuda", **settings)
    executor = SimpleNamespace(workers=lambda: [worker], refusals={}, unresponsive={})
    task, pending = Task("test", QUEUE._sampler(), None), []

    def submit(_, order):
        pending.append((Future(), order))
        return pending[-1][0]

    shares = Shares(task, settings, 0.1, 0)
    run = Dispatch(executor, submit, task, range(10**9), settings, shares, *[lambda *_: None] * 2)
    run.start()
    first = len(pending)
    pending[0][0].set_result(Outcome(None, "cuda", 0.1, gpu_lanes=27_648))
    run.collect()
    run.start()
    orders = [order for _, order in pending]
    return orders[:first], orders[first:]


def test_many_cores_do_not_queue_many_narrow_batches_on_one_gpu():
    first, (wide,) = orders_for_a_gpu(threads=64)
    assert len(first) == 2
    assert wide.on_gpu
    assert len(wide.indices) % 27_648 == 0


def test_a_huge_batch_size_is_cut_to_fit_memory_on_a_gpu_too():
    _, (order,) = orders_for_a_gpu(threads=1, batch_size=10**9)
    assert len(order.indices) * QUEUE._sampler().row_bytes <= 2**30
