import pytest

from gpusim.errors import ModelError
from gpusim.units import parse_rate, parse_time, seconds_per


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("3 min", 180), ("20s", 20), (" 1.5 Hours ", 5400), ("2.5e2 ms", 0.25), ("5 µs", 5e-6)],
)
def test_times(text, seconds):
    assert parse_time(text) == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("text", "per_hour"),
    [("120/h", 120), ("100 per 30 min", 200), ("100 calls per 30min", 200), ("2 / s", 7200)],
)
def test_rates(text, per_hour):
    assert parse_rate(text) == pytest.approx(per_hour / 3600)


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_time, "120/h", "it is a rate"),
        (parse_rate, "3 min", "it is a time"),
        (parse_time, "3", "one number and one unit"),
        (parse_time, "1,5 h", "decimal point"),
        (parse_time, "-3 min", "not negative"),
        (parse_time, "1e999 s", "finite"),
        (parse_time, "3 m", "ambiguous"),
        (parse_rate, "5 per 0 min", "period of zero"),
        (seconds_per, "mni", "Did you mean 'min'"),
    ],
)
def test_errors_name_the_cause(parse, text, cause):
    with pytest.raises(ModelError, match=cause):
        parse(text)
