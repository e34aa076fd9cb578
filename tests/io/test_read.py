"""What the reader works out, what it refuses, and the argument that settles each refusal."""

import datetime as dt
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from bayesepi._errors import InputError
from bayesepi.io.reader import read

NAN = np.nan
MARCH = ["2020-03-13", "2020-03-14"]


@pytest.fixture
def load(tmp_path):
    def load(text, **arguments):
        file = tmp_path / "table.csv"
        file.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read(file, **arguments)

    return load


@pytest.fixture
def workbook(tmp_path):
    def workbook(edit=lambda book: None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        edit(book)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def days(frame):
    return list(frame.index.strftime("%Y-%m-%d"))


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\ndate;n\n2020-03-13;1\n2020-03-14;2\n",
        "date   n\n2020-03-13   1\n2020-03-14   2\n",
        ",n\n2020-03-13,1\n2020-03-14,2",
        "# date, n\n2020-03-13, 1\n# 2020-03-15, 9\n2020-03-14, 2\n\x1a",
        "Cases, by day, all ages\nwhen,n\n2020-03-13,1\n2020-03-14,2\n",
        "Date,2020-04-01\n\nDate,n\n2020-03-13,1\n2020-03-14,2\n",
        "n,date,\npersons,,\n1,2020-03-13,\nn,date,\n2,2020-03-14,\n",
        "date,n\n13 März 2020,1\n14 de marzo de 2020,2\n",
        'date,n\n2020年3月13日,１\n"Saturday, March 14th, 2020",2\n',
        "date,n\n2020-W11-5,1\n2020-W11-6,2\n",
        "Jahr,Monat,Tag,n\n2020,3,13,1\n2020,Mar,14,2\n",
        "date;n\n43903,75;1\n43904;2\n",
        "date,2020-03-13,2020-03-14\nn,1,2\nm,5,6\n",
        "date,n\n2020-03-13,1\n2020-03-14,2\nCompiled by the ministry, 2020\n",
    ],
)
def test_layouts_and_spellings(load, text):
    frame = load(text)
    assert days(frame) == MARCH
    assert list(frame["n"]) == [1, 2]
    assert (frame.index.name, frame.index.dtype) == ("date", "datetime64[ns]")
    assert frame["n"].dtype == "int64"


@pytest.mark.parametrize(
    ("text", "settled", "first_day", "values"),
    [
        ("date,n\n03/04/2020,1\n03/05/2020,2", {"dayfirst": True}, "2020-04-03", [1, 2]),
        ("date,n\n03/04/2020,1\n03/05/2020,2", {"dayfirst": False}, "2020-03-04", [1, 2]),
        ("r,03/04/20,03/05/20\na,1,2", {"dayfirst": True}, "2020-04-03", [1, 2]),
        ("date,n\n20-03-13,1\n20-03-14,2", {"date_format": "%y-%m-%d"}, MARCH[0], [1, 2]),
        ("date,n\n2020/073,1\n2020/074,2", {"date_format": "%Y/%j"}, MARCH[0], [1, 2]),
        ("date;n\n2020-03-13;3.601", {"decimal": ","}, MARCH[0], [3601]),
        ("date\tn\n2020-03-13\t3,601", {"decimal": ","}, MARCH[0], [3.601]),
        ("date,n\n2020-03-13,950\n2020-03-14,3.601", {"decimal": ","}, MARCH[0], [950, 3601]),
        ("date;a;b;n\n2020-03-13;1,5;1.5;3.601", {"decimal": "."}, MARCH[0], [3.601]),
        ("year,week,n\n2021,1,5", {"weeks": "iso"}, "2021-01-10", [5]),
        ("year,week,n\n2021,1,5", {"weeks": "mmwr"}, "2021-01-09", [5]),
        ("year_week,n\n2021-01,5", {"weeks": "iso"}, "2021-01-10", [5]),
        ("date,r,n\n2020-03-13,a,1\n2020-03-13,b,2", {"add_up": True}, MARCH[0], [3]),
        ("date,r,n\n2020-03-13,a,1\n2020-03-13,b,2", {"by": "r"}, MARCH[0], [1, 2]),
        ("date,r,n\n2020-03-13,a,1\n2020-03-13,b,2", {"where": {"R": "B"}}, MARCH[0], [2]),
        ("onset,test,n\n2020-03-13,2020-03-14,1", {"date": "test"}, MARCH[1], [1]),
        ("date,n\n2020-03-13,1\n2020-02-30,2", {"drop_undated": True}, MARCH[0], [1]),
        ("date,n\n,2\n2020-03-13,1", {"drop_undated": True}, MARCH[0], [1]),
        ("date,n\n2020-03-13,1\nunknown,2", {"drop_undated": True}, MARCH[0], [1]),
    ],
)
def test_the_error_names_the_argument_that_settles_it(load, text, settled, first_day, values):
    with pytest.raises(InputError, match=f"{next(iter(settled))}="):
        load(text)
    frame = load(text, **settled)
    assert days(frame)[0] == first_day
    assert list(frame.iloc[:, -1]) == values


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("MMWR Year,MMWR Week,n\n2021,1,5", "2021-01-09"),
        ("Meldejahr;Meldewoche;n\n2021;1;5", "2021-01-10"),
        ("week,n\n2021-W01,5", "2021-01-10"),
        ("year,week,n\n2014,53,5", "2015-01-03"),
        ("year,week,n\n2015,53,5", "2016-01-03"),
    ],
)
def test_the_file_can_show_its_week_system(load, text, end):
    assert days(load(text)) == [end]


def test_rows_that_are_not_chosen_still_serve_as_clues(load):
    frame = load("r;date;n\na;03/04/2020;3.601\nb;13/04/2020;0,5\nb;;1", where={"r": "a"})
    assert (days(frame), list(frame["n"])) == (["2020-04-03"], [3601])


def test_codes_stay_text_whichever_rows_are_chosen(load):
    text = "date,fips,geo,n\n2020-03-13,06,US,NA\n2020-03-13,25,NA,4\n2020-03-13,36,,<5\n"
    assert load(text, where={"fips": 25}).iloc[0].tolist() == ["25", "NA", 4]
    assert load(text, where={"geo": None}).iloc[0].tolist()[::2] == ["36", "<5"]
    frame = load(text, where={"fips": ["06", "36"]}, by="fips", missing="<5")
    np.testing.assert_array_equal(frame["n"], [NAN, NAN])


def test_marks_with_several_meanings_stay_text(load):
    frame = load("date,a,b,c\n2020-03-13,(4),65-,12%")
    assert frame.iloc[0].tolist() == ["(4)", "65-", "12%"]


def test_adding_up_by_group(load):
    text = "year,week,age,town,n\n2021,1,0,a,1\n2021,1,0,b,2\n2021,1,65,a,4\n2021,1,65,b,\n"
    frame = load(text, weeks="iso", by="age", add_up=True)
    assert list(frame) == ["year", "week", "age", "n"]
    np.testing.assert_array_equal(frame, [[2021, 1, 0, 3], [2021, 1, 65, NAN]])


def test_line_list_by_group(load):
    frame = load(
        "onset,sex\n2020-03-15,F\n2020-03-13,M\n2020-03-13,M\n\nAs of: May", count=True, by="sex"
    )
    assert list(frame["sex"]) == ["M", "F"] * 3
    assert list(frame["count"]) == [2, 0, 0, 0, 0, 1]


def test_header_names_the_line(load):
    frame = load("date,all,all\nday,a,b\n2020-03-13,1,2", header=2)
    assert frame.to_dict("list") == {"a": [1], "b": [2]}
    assert list(load("date,n,n\n2020-03-13,1,2")) == ["n", "n.1"]


GOOD = "date,r,n\n2020-03-13,a,1\n"


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", {}, "no table"),
        ("2020-03-13,1\n2020-03-14,2", {}, "starts with data"),
        ("day,n\n1,40000\n2,41000", {}, "No date can be read"),
        ("r,cases_to_date\na,40000\nb,41000", {}, "No column of dates"),
        ("date,n\n13/03/2020,1\n03/14/2020,2", {}, "'13/03/2020' and '03/14/2020'"),
        ("date,n\n01/03/2020,1\n13/03/2020,2", {"dayfirst": False}, "line 3.*dayfirst="),
        (GOOD + "2020-03-14,a,1,204", {}, "Line 3 has more cells"),
        (GOOD + '2020-03-14,"a,1\n2020-03-15,a,1', {}, "Line 3 opens a quote"),
        (GOOD + '2020-03-14,"a,1\n2020-03-15,a",1', {}, "Line 3 opens a quote"),
        (GOOD + "\ndate,r,deaths\n2020-03-14,a,1", {}, "second table starts at line 4"),
        (GOOD + "2020-03-13,a,1", {}, "2 rows for 2020-03-13, all identical"),
        (GOOD + "2020-03-13,Total,1", {"add_up": True}, "count twice"),
        (GOOD + "2020-03-13,b,<5\n2020-03-13,c,7", {"add_up": True}, "'<5'.*missing="),
        ("onset,sex\n2020-03-13,F\n,M", {"count": True}, "line 3.*drop_undated"),
        ("name,onset\n**A,\nB,2020-03-13", {"count": True}, "line 2.*drop_undated"),
        ("name,onset\nB,2020-03-13\nJan van Dam,", {"count": True}, "line 3.*drop_undated"),
        (GOOD + "14th of Marhc 2020,a,5", {}, "line 3.*drop_undated"),
        (GOOD + "before the first report,a,5", {}, "line 3.*drop_undated"),
        ("r,date,n\na,2020-03-13,1\nTotal,2020-02-31,5", {}, "line 3.*drop_undated"),
        ("onset\n2020-03-13\nunknown", {"count": True}, "line 3.*drop_undated"),
        ("onset\n2020-03-13\n2200-03-13", {"count": True}, "mistyped year"),
        ("r,3/13/20,3/41/20,3/15/20,3/16/20\na,1,2,3,4", {}, "'3/41/20' lies among dates"),
        ("r,2/27/20,2/28/20,2/30/20\na,1,2,3", {}, "'2/30/20' lies among dates"),
        (GOOD, {"where": {"r": ["a", "aa"]}}, "'aa'. Did you mean 'a'"),
        (GOOD, {"where": {"r": []}}, "No row matches"),
        (GOOD, {"where": "r"}, "where must be"),
        (GOOD, {"date": "dat"}, "Did you mean 'date'"),
        (GOOD, {"by": "region"}, "no column 'region'"),
        (GOOD, {"sheet": 0}, "no sheets"),
        (GOOD, {"count": "n"}, "True or False"),
        (GOOD, {"sep": "::"}, "one character"),
        (GOOD, {"encoding": "ansi-ish"}, "encoding must be"),
        (GOOD, {"date_format": "dd/mm/yyyy"}, "date_format must be"),
        (GOOD + "é", {"encoding": "ascii"}, "not ascii text"),
        ("date,Götô-Beçvâvö ".encode() + b"\xeb\n2020-03-13,1", {}, "UTF-8 except near"),
        (b"\xd0\xcf\x11\xe0 old", {}, "Save it as xlsx"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (bytes(100), {}, "not text"),
    ],
)
def test_refusals(load, text, arguments, message):
    with pytest.raises(InputError, match=message):
        load(text, **arguments)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "São João d’Aliança"),
        ("cp1252", "Décès à l'hôpital"),
        ("gbk", "男"),
        ("gbk", "黎疾拨晨黎疾拨晨景楞讳额景楞"),
        ("cp949", "신규 확진자"),
        ("utf-32", "Łódź"),
        ("utf-16-be", "Łódź"),
    ],
)
def test_encodings(load, encoding, name):
    assert list(load(f"date,{name}\n2020-03-13,1".encode(encoding))) == [name]


def test_a_guessed_encoding_is_announced(load):
    with pytest.warns(UserWarning, match="read as cp1251.*encoding="):
        assert list(load("Дата;Новые случаи\n2020-03-13;1".encode("cp1251"))) == ["Новые случаи"]


DAY = dt.date(2020, 3, 13)


@pytest.mark.filterwarnings("error")
def test_a_cover_sheet_is_passed_over(workbook):
    file = workbook(cover=[["Report"], ["Issued", DAY]], cases=[["date", "n"], [DAY, 3.601]])
    for sheet in (None, 1, "Cases"):
        assert list(read(file, sheet=sheet, decimal=",")["n"]) == [3.601]
    with pytest.raises(InputError, match="Did you mean 'cases'"):
        read(file, sheet="case")


def test_merged_labels_cover_their_rows(workbook):
    rows = [["r", "date", "n"], ["a", DAY, 1], [None, "2020-03-14", 2], ["b", DAY, 3]]
    file = workbook(lambda book: book["s"].merge_cells("A2:A3"), s=rows)
    assert list(read(file, where={"r": "a"})["n"]) == [1, 2]


def test_serials_count_from_the_workbooks_own_epoch(workbook):
    file = workbook(
        lambda book: setattr(book, "epoch", CALENDAR_MAC_1904), s=[["date", "n"], [42441, 1]]
    )
    assert days(read(file)) == MARCH[:1]


def test_tables_side_by_side_with_other_dates_are_not_joined(workbook):
    file = workbook(s=[["date", "a", None, "date", "b"], [DAY, 1, None, MARCH[1], 2]])
    with pytest.raises(InputError, match=r"different dates.*date="):
        read(file)
    frame = read(file, date="date.1")
    assert (days(frame), list(frame)) == (MARCH[1:], ["b"])


def test_a_formula_with_no_result_is_not_a_missing_value(workbook):
    with pytest.raises(InputError, match=r"Cell B2 .* no saved result"):
        read(workbook(s=[["date", "n"], [DAY, "=1+1"]]))


def test_a_small_workbook_that_unpacks_hugely_is_refused(workbook):
    file = workbook(s=[["date", "n"], [DAY, 1]])
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(30_000_000))
    with pytest.raises(InputError, match="unpacks to 30 MB"):
        read(file)


def test_paths(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(601_000_000)
    for name, message in [("huge.csv", "limit of 600 MB"), ("no", "not exist"), ("", "ordinary")]:
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


def test_a_table_of_several_batches(load):
    lines = (f"2020-03-{13 + i % 2},r{i % 7},{i}\n" for i in range(200_000))
    frame = load("date,r,n\n" + "".join(lines), add_up=True)
    assert list(frame["n"]) == [sum(range(0, 200_000, 2)), sum(range(1, 200_000, 2))]


@pytest.mark.slow
def test_reading_does_not_load_the_samplers():
    code = "import sys, bayesepi.io.reader; sys.exit(bool({'pymc', 'pytensor'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
