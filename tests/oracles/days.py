"""Days: exact values, and an event simulation that shares nothing with the kernel.

days.json is from Kolmogorov's forward equations on (in service, in line), and the backward
equations of a tagged arrival, to six digits. Its cases with 200 servers are from the integral for
infinitely many.
"""

import heapq
import json
from collections import Counter, deque
from pathlib import Path

import numpy as np

EXACT = {each["name"]: each for each in json.loads(Path(__file__).with_suffix(".json").read_text())}


def one_day(random, length, arrivals, servers, service, wrap_up, patience, limit, short, overtime):
    """The totals of a day that opens empty. The laws are functions of the generator."""
    events = [(k * length, "shift", k) for k in range(len(servers))]
    for k, expected in enumerate(arrivals):
        times = (k + random.random(random.poisson(expected))) * length
        events += [(time, "arrival", 0) for time in times]
    heapq.heapify(events)
    totals, line, busy, on_duty, close = Counter(), deque(), [], 0, length * len(servers)
    before = 0.0
    while events:
        now, what, k = heapq.heappop(events)
        open_time = min(now, close) - min(before, close)
        totals["on_duty"] += min(len(busy), on_duty) * open_time
        busy, before = [end for end in busy if end > now], now
        if what == "shift":
            if overtime and servers[k] < on_duty:
                everyone = busy + [0.0] * (on_duty - len(busy))
                busy = [end for end in random.permutation(everyone)[: servers[k]] if end]
            on_duty = servers[k]
        elif what == "arrival":
            line.append((now, patience(random)))
        while line and len(busy) < on_duty:
            came, stays = line.popleft()
            wait = min(now - came, stays)
            totals["wait"] += wait
            if stays < now - came:
                totals.update(gave_up=1, early=wait <= limit, short=wait <= short)
                continue
            handling = service(random) + wrap_up(random)
            totals.update(served=1, in_time=wait <= limit, work=handling, served_wait=wait)
            busy.append(now + handling)
            heapq.heappush(events, (now + handling, "end", 0))
    return totals


def days(count, **day):
    random = np.random.default_rng(5)
    totals = [one_day(random, **day) for _ in range(count)]
    return {name: np.array([each[name] for each in totals], float) for name in set().union(*totals)}
