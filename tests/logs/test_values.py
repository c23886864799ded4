"""Durations, sums, filters, ids, totals, and the advice given about rows that cannot be read."""

import pytest

from gpusim.errors import ModelError
from tests.logs.common import read


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *((t, 93784) for t in ("1-02:03:04", "1 day, 2:03:04", "1 days 02:03:04", "1.02:03:04")),
        *(
            (t, 93784)
            for t in ("1:02:03:04", "1+02:03:04", "26:03:04", "1d 2h 3m 4s", "P1DT2H3M4S")
        ),
        *((t, 185) for t in ("3m5s", "3 min 5 sec", "3 minutes and 5 seconds", "PT3M5S", "185s")),
        ("1-02:03", 93780),
        ("03:05.250", 185.25),
        (":45", 45),
        ("250ms", 0.25),
        ("1,5 h", 5400),
    ],
)
def test_written_durations(text, seconds):
    assert read(["id;t", f"1;{text}", "2;0"], column="t").values.tolist() == [seconds, 0]
    assert read(["t", text, text]).values.tolist() == [seconds] * 2


def test_slurm_drops_the_hours_from_short_times():
    assert read(["t", "3:05", "1:00:00", "1-00:00:00"]).values.tolist() == [185, 3600, 86400]


def test_a_sum_takes_blanks_as_zero_unless_all_are_blank():
    log = read(["id,a,b", "1,5,2", "2,,3", "3,,", "4,1,-"], column=["a", "b"], missing="-")
    assert (log.values.tolist(), log.skipped) == ([7, 3, 1], {"with no a or b": 1})
    with pytest.raises(ModelError, match="a shows its units, but b has plain"):
        read(["a,b", "0:01:00,2"], column=["a", "b"])


JOBS = ["job,state,t,at", "1,OK,0:00:10,2025-01-01 09:00", "1.batch,OK,0:00:20,2025-01-02 09:00"]
JOBS += ["2,*,0:00:00,2025-01-03 09:00", "3,FAILED,0:02:00,2025-01-04 09:00"]


@pytest.mark.parametrize(
    ("where", "flag", "values"),
    [
        ({"state": {"not": "ok"}}, "state!=ok", [0, 120]),
        ({"job": {"not_like": "*.BATCH"}}, "job!~*.BATCH", [10, 0, 120]),
        ({"state": {"like": "F?IL*"}}, "state~F?IL*", [120]),
        ({"state": "*"}, "state=*", [0]),
        ({"t": {"above": 0, "below": "2 min"}}, "t>0 t<2min", [10, 20]),
        ({"at": {"above": "2025-01-03"}}, "at>2025-01-03", [0, 120]),
    ],
)
def test_filters(where, flag, values):
    from gpusim.cli.logs import _filter

    for table in (where, _filter("--where", flag.split())):
        assert read(JOBS, column="t", where=table).values.tolist() == values


def test_a_customers_rows_add_up_unless_they_are_copies():
    legs = ["id,t,end", "a,5,moved", "b,7,gone", "a,3,served", ",1,gone", ",2,gone"]
    log = read(legs, column="t", id="id", censored={"end": "served"})
    assert (log.values.tolist(), log.censored.tolist()) == ([8, 7, 1, 2], [1, 0, 0, 0])
    assert read(["id,t", *["a,5", "b,7"] * 3], column="t", id="id").values.tolist() == [5, 7]
    times = ["id,a,b", "x,9:00:30,9:02:00", "x,9:00:00,9:01:00", "y,9:05:00,9:05:10"]
    assert read(times, start="a", end="b", id="id").values.tolist() == [150, 10]
    assert read(times, timestamp="a", id="id").values == [300]


@pytest.mark.parametrize(
    "label", ["{} Total", "Total for {}", "Subtotal", "{} Average", "{} Ergebnis"]
)
def test_labelled_subtotals_are_skipped(label):
    groups = [[f"{q},5", f"{q},9", f"{label.format(q)},14"] for q in ("Sales", "Total Care")]
    assert read(["queue,t", *groups[0], *groups[1]], column="t").values.tolist() == [5, 9] * 2


def test_labels_that_only_sound_like_totals_are_data():
    rows = ["kind,t", "Average,1", "Total hip,2", "Average,3", "Max,4", "Blood count,5"]
    assert read(rows, column="t").used == 5


def test_unlabelled_subtotals_are_warned_of():
    assert "from row 5 on" in read(["t", 5, 8, 2, 15, 7, 1, 4, 12, 3, 3, 6]).warnings[0]


@pytest.mark.parametrize(
    ("bad", "advice"),
    [
        (["12x"], "set skip_invalid"),
        (["n/a"] * 30, 'set missing = "n/a"'),
        (["2|11", "3|12", "4|17"], "would bias the rest"),
        ([f"{'x' * n}{n}" for n in range(1, 30)], "would bias the rest"),
    ],
)
def test_skipping_is_advised_only_for_a_few_slips(bad, advice):
    lines = ["a,t", *(f"x,{cell}" for cell in [*[7, 3] * 250, *bad])]
    with pytest.raises(ModelError, match=advice) as error:
        read(lines, column="t")
    safe = len(bad) == 1
    assert ("skip_invalid" in str(error.value)) == safe
    assert bool(read(lines, column="t", skip_invalid=True).warnings) != safe


def test_unreadable_stamps_get_the_forms_that_are_read():
    with pytest.raises(ModelError, match="The forms read include 2025-01-31") as error:
        read(["a,t", "1,2025 w3 9:00", "2,2025 w3 9:01"], timestamp="t")
    assert "skip_invalid" not in str(error.value)


def test_a_long_row_that_a_filter_drops_is_mentioned():
    log = read(["who,end,t", "Ann,ok,1", "Lee, Bo,ok,2"], column="t", where={"end": "ok"})
    assert "row 3: there are 4 fields" in log.warnings[0]
