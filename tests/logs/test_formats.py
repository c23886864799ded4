"""However a log was saved, it gives the values of the clean file, or an error with the cause."""

import csv
import datetime as dt
import gzip
import io
import subprocess
import sys
from unittest.mock import patch

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpusim.errors import ModelError
from gpusim.logs import fields, read_log, source
from gpusim.text import decode
from tests.logs.common import read, workbook

CLEAN = "id,city,talk_time\n1,Zürich,12.5\n2,Bern,7\n3,Zürich,1250.25\n"
KEYS = {"column": "talk_time", "where": {"city": "Zürich"}}
EXPECTED = [12.5, 1250.25]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")

FRAME = pd.read_csv(io.StringIO(CLEAN))

FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "# calls, by city\n" + CLEAN.replace(",", "   ") + "; the end\n",
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1250", "1.250"),
    "thousands commas": CLEAN.replace("1250.25", '"1,250.25"'),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "title": "Calls, week 6\nExported,2024-01-05,\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n2", "\n\n,,\n  \n2") + "\n\n",
    "comments": CLEAN.replace("\n2", "\n# a, b, c, d\n# a, b, c\n2"),
    "ticket numbers": CLEAN.replace("\n1", "\n#1").replace("\n3", "\n#3"),
    "spaces and case": CLEAN.upper().replace(",", " , ").replace("_", " "),
    "quoted line break": CLEAN.replace("Bern", '"Be\nrn"'),
    "trailing separators": CLEAN.replace("5\n", "5,\n"),
    "padded with zero bytes": CLEAN.replace("ch,", "ch\0,"),
    "joined exports": CLEAN.replace("\n2", "\nid,city,talk_time\n2"),
    "a quote within a field": CLEAN.replace("Bern", 'Be"rn'),
    "quotes after spaces": CLEAN.replace("Bern", ' "Bern, ""BE"""'),
    "all in quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.split()),
    "units below the header": CLEAN.replace("time\n", "time\n,,(s)\n"),
    "full-width digits": CLEAN.replace("12.5", "１２.５"),
    "subtotals": CLEAN.replace("\n2", "\n,Zürich Total,12.5\n2") + "Grand Total,,1269.75\n",
    "markdown": "|"
    + CLEAN.replace(",", "|")
    .replace("\n", "|\n|-|-|-|\n", 1)
    .replace("\n", "\n|")[:-1]
    .replace("||", "|"),
    "psql": CLEAN.replace(",", " | ").replace("\n", "\n---+---+---\n", 1) + "(3 rows)\n",
    "ruled": "id city     talk_time\n-- -------- ---------\n 1 Zürich        12.5\n 2 New York"
    "         7\n   Zürich     1250.25\n\n(3 rows affected)\n",
    "aligned with blanks": "id  city    talk_time\n 1  Zürich       12.5\n 2                  7\n"
    " 3  Zürich    1250.25\n",
    "W3C": "#Software: IIS\n#Fields: " + CLEAN.replace(",", " "),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "JSON in an answer": f'{{"page": 1, "data": {{"calls": {FRAME.to_json(orient="records")}}}}}',
    **{
        f"JSON {o}": FRAME.to_json(orient=o, indent=1)
        for o in ("records", "columns", "split", "index")
    },
    "gzipped Parquet": gzip.compress(FRAME.to_parquet()),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.replace("\n", "\r\n").strip(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_match_the_clean_file(form):
    assert read(FORMS[form], **KEYS).values.tolist() == EXPECTED


@settings(max_examples=40)
@given(st.lists(st.lists(st.text('ab,"\n é', max_size=4), max_size=3), min_size=1, max_size=8))
def test_fields_are_those_of_pythons_csv_module_however_the_text_is_cut(rows):
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(rows)
    with patch.object(fields, "_BLOCK", 7):
        blocks = list(fields.blocks(io.StringIO(stream.getvalue()), ",", ()))
    for i in range(3):
        found = [cell for block in blocks for cell in block.column(i).to_pylist()]
        assert found == [row[i].strip(' "') if i < len(row) else "" for row in rows]


def test_frames_and_series():
    assert read_log(FRAME.assign(tags=[[1], [], [2]]), **KEYS).values.tolist() == EXPECTED
    assert read_log(pd.Series([1.125, "1,5", None])).values.tolist() == [1.125, 1.5]
    times = pd.date_range("2024-03-31 01:58", periods=3, freq="min", tz="Europe/Berlin")
    lengths = pd.Series(pd.to_timedelta([5, None, 90000], unit="s"), index=times)
    assert read_log(lengths).values.tolist() == [5, 90000]
    assert read_log(lengths, timestamp="index").values.tolist() == [60, 60]


def test_nested_json_fields_go_by_their_path():
    lines = ['{"call": {"talk": 1.125}}', "", '{"call": {"talk": "1,5"}}', '{"call": null}']
    assert read(lines, column="call.talk").values.tolist() == [1.125, 1.5]


def test_path_and_parquet(tmp_path):
    pd.read_csv(io.StringIO(CLEAN)).to_parquet(tmp_path / "log.parquet")
    assert read_log(tmp_path / "log.parquet", **KEYS).values.tolist() == EXPECTED


def test_typed_times_in_parquet_and_workbooks():
    start = dt.datetime(2024, 1, 5, 23, 59)
    lengths = [dt.timedelta(seconds=90.5), dt.timedelta(hours=25)]
    rows = [[start, start + length, length] for length in lengths]
    frame = pd.DataFrame(rows, columns=["a", "b", "length"])
    zoned = frame.assign(a=frame.a.dt.tz_localize("CET"), b=frame.b.dt.tz_localize("CET"))
    for content in (frame.to_parquet(), zoned.to_parquet(), workbook(x=[list(frame), *rows])):
        assert read(content, column="length").values.tolist() == [90.5, 90000]
        assert read(content, start="a", end="b").values.tolist() == [90.5, 90000]


def test_the_sheet_is_found_by_its_columns_and_never_guessed():
    january, february = [["Calls"], [], ["id", "talk"], [1, 5]], [["id", "talk"], [1, 6]]
    assert read(workbook(notes=[["Read me"]], jan=january), column="talk").values == [5]
    both = workbook(jan=january, feb=february)
    assert read(both, column="talk", sheet="FEB").values == [6]
    with pytest.raises(ModelError, match="Set sheet to one of: jan, feb"):
        read(both, column="talk")


@pytest.mark.parametrize(
    "text", ["1.5\n20\n", "talk time\n1.5\n20\n", "Calls\ntalk\n1,5\n20\n", "t\n0:00:01.5\n0:00:20"]
)
def test_a_single_column_needs_no_name(text):
    assert read(text).values.tolist() == [1.5, 20]


def test_swf_columns_go_by_number_and_minus_one_is_missing():
    text = "; Version: 2.2\n;\n  1  0  83  1\n  2  3  -1  1\n  3  9  40  2\n  4 12  17  1\n"
    log = read(text, "jobs.swf", column=3, where={"4": 1})
    assert log.values.tolist() == [83, 17]
    assert log.skipped == {"with column 4 other than 1": 1, "with no column 3": 1}


def test_summary_accounts_for_every_row():
    log = read(
        "id,kind,t\n1,a,2\n\n2,b,4\n3,c,9\n4,a,\n5,a,n/a\n6,a,-1\nTotal,a,14\n",
        column="t",
        where={"kind": ["a", "b"]},
        missing="N/A",
        skip_invalid=True,
        unit="min",
    )
    assert log.summary == (
        "log.csv: 2 rows used (mean value 180 s); skipped 1 blank, 1 of totals, "
        "1 with kind other than a or b, 1 with t negative, 2 with no t."
    )


def test_clock_durations_are_seconds_but_claim_no_unit():
    numbers, clocks = read("t\n90\n3600\n"), read("t\n0:01:30\n1:00:00\n")
    assert numbers.values.tolist() == clocks.values.tolist()
    assert (numbers.unit, numbers.in_seconds) == (None, False)
    assert (clocks.unit, clocks.in_seconds) == (None, True)
    stated = read("t\n0:01:30\n1:30\n1.5\n", unit="min")
    assert (stated.values.tolist(), stated.unit) == ([90, 90, 90], "s")


def test_options_settle_what_is_ambiguous():
    assert read('a,t\nx,"1,250"\n', column="t", decimal=".").values == [1250]
    assert read("a;t\nx;1.250\n", column="t", decimal=",").values == [1250]
    hebrew = "a,t\nשלום,5\n".encode("cp1255")
    assert read(hebrew, column="t", where={"a": "שלום"}, encoding="cp1255").values == [5]


def test_an_unlabelled_total_and_running_times_are_flagged():
    values = [5, 3] * 10
    assert "sum of the rest" in read("\n".join(map(str, [*values, 80]))).warnings[0]
    assert "as timestamp" in read("\n".join(map(str, range(30)))).warnings[0]
    assert read("\n".join(map(str, values))).warnings == ()


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (CLEAN, {"column": "talk"}, "Choose from: id, city, talk_time"),
        (CLEAN, {"column": 0}, "numbered from 1"),
        (CLEAN, {}, "Say what to read"),
        (CLEAN, {**KEYS, "where": {"city": "Rome"}}, "present are 'Bern', 'Zürich'"),
        (CLEAN.encode("cp437"), KEYS, "set encoding"),
        ("Title\n\na,t\n1,2\n\n2,-3\n", {"column": "t"}, "row 6: t is '-3', which is negative"),
        ("a,t\n1,2\n2,NaN\n", {"column": "t"}, "row 3: t is 'NaN'"),
        ("a,t\n1,2\n2,inf\n", {"column": "t"}, "row 3: t is 'inf'"),
        ("t\n0:01:00\n5\n", {}, "row 3: .* not a time in H:MM:SS"),
        ("a,t\n1,2\n2,3,5\n3,4\n", {"column": "t"}, "row 3: there are 3 fields"),
        ('t,a\n1,x\n2,"y\n3,z\n', {"column": "t"}, "row 3: a quotation mark"),
        ('a,t\nx,"1,250"\n', {"column": "t"}, "Set decimal"),
        ("a;t\nx;1.250\n", {"column": "t"}, "Set decimal"),
        ("t\n3:45\n", {}, "minutes and seconds, or hours and minutes"),
        ("t,t\n1,2\n", {"column": "t"}, "several columns"),
        ("a,t\n", {"column": "t"}, "no rows"),
        ("a,t\nx,\n", {"column": "t"}, "1 with no t"),
        ("", {}, "is empty"),
        (gzip.compress(b"1\n2\n", mtime=0)[:-5], {}, "not a readable gzip"),
        ('{"t": 1}\n{"t": 2}\n{"t": ', {}, "JSON file .line 3"),
        ('[{"t": 1}, {"t": 2},]', {}, "not a readable JSON"),
        ("a b\n10 2\n3\n4 5", {"column": "b"}, "row 3: there are 1 fields"),
        ("a,1\nb,c,2\nd,3", {"column": 2}, "row 2: there are 3 fields"),
        (CLEAN, {"column": {"Bern": 3}}, "names the column that decides"),
        (CLEAN, {"column": []}, "at least one column"),
        (CLEAN, {"where": {"id": {"abov": 1}}}, "Did you mean 'above'"),
        (CLEAN, {"time_zone": "berlin"}, "Europe/Berlin"),
        (b"BZh91AY", {}, "Unpack it"),
        ("<html><table>", {}, "a web page"),
        (b"PK\x03\x04 cut short", {}, "not a readable xlsx"),
        (b"PAR1 cut short", {}, "not a readable Parquet"),
        (bytes(range(256)), {}, "not a text file"),
        (CLEAN, {"column": 1.5}, "column must be a name"),
        (CLEAN, {"where": "city"}, "where must be a table"),
        (CLEAN, {"start": "id"}, "start and end go together"),
        (CLEAN, {"column": "id", "hours": [9, 17]}, "hours needs timestamp"),
        (CLEAN, {"encoding": "klingon"}, "Unknown encoding"),
    ],
)
def test_errors_name_the_cause(content, keys, message):
    with pytest.raises(ModelError, match=message):
        read(content, **keys)


def test_missing_file(tmp_path):
    with pytest.raises(ModelError, match="does not exist"):
        read_log(tmp_path / "absent.csv")


def test_what_gzip_may_unpack_is_bounded(monkeypatch):
    with pytest.raises(ModelError, match="longer than 4 MB"):
        read(gzip.compress(b"t\n" + b"1" * 5_000_000, 1))
    monkeypatch.setattr(source, "MAX_WHOLE_BYTES", 1000)
    with pytest.raises(ModelError, match="the limit for a gzip"):
        read(gzip.compress(b"1\n" * 100_000))


def test_limits(monkeypatch):
    monkeypatch.setattr(source, "MAX_ROWS", 2)
    monkeypatch.setattr(source, "MAX_WHOLE_BYTES", 100)
    for content in (CLEAN, pd.DataFrame({"t": [1, 2, 3]}).to_parquet(), workbook(a=[[1]])):
        with pytest.raises(ModelError, match="the limit for a"):
            read(content, column=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_decode(encoding):
    assert decode('city = "Zürich €"\r\n'.encode(encoding)) == 'city = "Zürich €"\n'


def test_importing_the_reader_loads_no_heavy_library():
    code = "import sys, gpusim.logs; print({'pandas', 'pyarrow', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
