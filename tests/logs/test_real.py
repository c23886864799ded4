"""Three public traces, which are not distributed."""

from pathlib import Path

import pytest

from gpusim.logs import read_log

DATA = Path(__file__).parents[3] / "shared" / "data"
BANK = DATA / "anonymous_bank_1999-02-07_13.txt"
pytestmark = pytest.mark.skipif(not BANK.exists(), reason="the public traces are absent")


def test_bank_service_times_equal_exit_minus_start():
    served = {"outcome": "AGENT"}
    log = read_log(BANK, column="ser_time", where=served)
    assert (log.used, round(log.values.mean(), 1)) == (6892, 172.5)
    assert (
        read_log(BANK, start="ser_start", end="ser_exit", where=served).values == log.values
    ).all()


def test_bank_arrivals_vary_by_day_but_not_within_an_hour():
    keys = {"timestamp": "vru_entry", "date": "date", "days": "Sun-Thu"}
    assert "changes through the day" in read_log(BANK, **keys).warnings[0]
    hour = read_log(BANK, **keys, hours=[10, 11])
    assert (len(hour.values), hour.warnings) == (hour.used - 5, ())


def test_language_model_requests_are_bursty():
    log = read_log(DATA / "AzureLLMInferenceTrace_code.csv", timestamp="TIMESTAMP")
    assert (log.used, round(log.values.mean(), 3), round(log.arrivals.cv, 1)) == (8819, 0.39, 13.2)
    assert any("bursts" in warning for warning in log.warnings)


def test_grid_jobs():
    path = DATA / "LCG-2005_first12h.swf"
    assert round(read_log(path, column=4).values.mean()) == 2604
    gaps = read_log(path, timestamp=2, unit="s").values
    assert (len(gaps), (gaps == 0).sum()) == (6310, 703)
