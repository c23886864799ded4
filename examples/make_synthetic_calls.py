"""Print synthetic_calls.csv: two invented days at a small call centre. No row is a real call."""

import datetime
import heapq

import numpy as np

CALLS_PER_HOUR = {8: 50, 9: 90, 10: 125, 11: 120, 12: 85, 13: 80, 14: 110, 15: 105, 16: 65}
MEAN_PATIENCE = 240

random = np.random.default_rng(2024)
print("call,arrived,q_time,outcome,ser_time")
call = 0
for day in (datetime.datetime(2024, 3, 4), datetime.datetime(2024, 3, 5)):
    free_at = [0.0] * 7
    for hour, rate in CALLS_PER_HOUR.items():
        for arrival in np.sort(random.uniform(hour, hour + 1, random.poisson(rate))) * 3600:
            wait, patience = max(free_at[0] - arrival, 0), random.exponential(MEAN_PATIENCE)
            served = wait <= patience
            service = random.lognormal(4.9, 0.8) if served else 0
            if served:
                heapq.heapreplace(free_at, arrival + wait + service)
            call += 1
            arrived = day + datetime.timedelta(seconds=int(arrival))
            outcome = "AGENT" if served else "HANG"
            print(f"{call},{arrived},{min(wait, patience):.0f},{outcome},{service:.0f}")
