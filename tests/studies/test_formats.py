"""The JSON of each study keeps every key of its first version."""

import json

import numpy as np
import pytest

import gpusim as gs
from gpusim.logs import Upload
from tests.conftest import ROOT

TRUNKS = gs.LossSystem(arrivals=gs.Exponential(rate=1), service=gs.Exponential(mean=1))
DAY = gs.Day(interval=4, arrivals=[3], service=gs.Exponential(mean=1))
STAFF = {"blocking": 0.6, "quantities": [], "rtol": 0.1, "seed": 1}


def hourly():
    text = "\n".join(["at", *map(str, range(0, 3600, 120))])
    log = gs.read_log(Upload("log.csv", text.encode()), timestamp="at", unit="s")
    return gs.staff(TRUNKS._replace(service=gs.Exponential(mean=60)), hourly=log, **STAFF)


ANSWERS = {
    "sweep": lambda: gs.sweep(TRUNKS, {"servers": [1]}, ["blocking"], rtol=0.1, seed=1),
    "staffing": lambda: gs.staff(TRUNKS, **STAFF),
    "hourly": hourly,
    "day-staffing": lambda: gs.staff(DAY, wait=0.5, shifts=[4], rtol=0.2, seed=1),
    "fits": lambda: gs.fit(np.arange(1, 9), laws="exponential"),
}


def keys(data, path=""):
    if isinstance(data, list):
        return {key for item in data for key in keys(item, path)}
    items = data.items() if isinstance(data, dict) else ()
    return {path}.union(*(keys(value, f"{path}/{key}") for key, value in items))


@pytest.mark.parametrize("name", ANSWERS)
def test_keys_are_kept(name):
    stored = json.loads((ROOT / "tests" / "fixtures" / f"{name}-1.json").read_text())
    today = json.loads(json.dumps(ANSWERS[name]().to_dict(), allow_nan=False))
    assert keys(stored) <= keys(today)
    assert today["format"] == stored["format"]
