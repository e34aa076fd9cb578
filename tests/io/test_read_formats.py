"""Compressed files, workbooks, Parquet and JSON give the same table as the CSV, within its limits."""

import bz2
import datetime as dt
import gzip
import json
import lzma
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesepi._errors import InputError
from bayesepi.io.reader import read

TABLES = Path(__file__).parent / "tables"
CSV = b"date,place,n,rate\n2020-03-14,06,2,\n2020-03-13,06,1,3.601\n"
RECORDS = [
    {"date": "2020-03-14", "place": "06", "n": 2},
    {"date": "2020-03-13", "place": "06", "n": 1, "rate": 3.601},
]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "table"


def assert_is_the_table(frame):
    assert list(frame.index) == [dt.datetime(2020, 3, 13), dt.datetime(2020, 3, 14)]
    assert (list(frame["place"]), list(frame["n"]), frame["n"].dtype) == (
        ["06"] * 2,
        [1, 2],
        "int64",
    )
    np.testing.assert_array_equal(frame["rate"], [3.601, np.nan])


def zipped(file, members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_file(file, module):
    file.write_bytes(module.compress(CSV))
    assert_is_the_table(read(file))
    file.write_bytes(module.compress(CSV)[:-9])
    with pytest.raises(InputError, match="cut short"):
        read(file)


def test_a_zip_archive(file):
    beside = {"README.txt": "About", "__MACOSX/._a.csv": "x", "data/": ""}
    assert_is_the_table(read(zipped(file, {**beside, "data/a.csv": CSV})))
    zipped(file, {"data/a.csv": CSV, "b.txt": "date,n\n2021-01-01,5"})
    with pytest.raises(InputError, match=r"several files.*sheet='data/a.csv'"):
        read(file)
    assert_is_the_table(read(file, sheet="data/a.csv"))
    assert list(read(file, sheet=1)["n"]) == [5]


def test_a_workbook_or_an_archive_in_an_archive(file):
    zipped(file, {"a.xls": (TABLES / "sheets.xls").read_bytes()})
    assert list(read(file, sheet="hidden")["n"]) == [9]
    with pytest.raises(InputError, match=r"a.csv.gz is an archive within.*Unpack"):
        read(zipped(file, {"a.csv.gz": gzip.compress(CSV)}))


@pytest.mark.parametrize("kind", ["gzip", "zip"])
def test_a_small_file_that_unpacks_hugely(file, kind):
    content = CSV + b"\n" * 30_000_000
    file.write_bytes(gzip.compress(content)) if kind == "gzip" else zipped(file, {"a.csv": content})
    with pytest.raises(InputError, match=r"unpacks to 21 MB or more.*Unpack it first"):
        read(file)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=2),
        "\n".join(map(json.dumps, RECORDS)) + "\n",
        json.dumps({"meta": {"rows": 2}, "result": {"records": RECORDS}}),
        json.dumps([{"page": 1}, RECORDS]),
        pd.DataFrame(RECORDS)
        .to_json(orient="records")
        .replace('"2020-03-14"', "1584144000000")
        .replace('"2020-03-13"', "1584057600000"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_records(file, text, encoding):
    file.write_text(text, encoding=encoding)
    assert_is_the_table(read(file))


def test_nested_json_and_several_lists(file):
    features = [{"attributes": record} for record in RECORDS]
    file.write_text(json.dumps({"fields": [{"name": "n"}], "features": features}))
    with pytest.raises(InputError, match=r"several lists.*sheet='features'"):
        read(file)
    assert list(read(file, sheet="features")["attributes.n"]) == [1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'[{"date": "2020-03-13",\n"n": }]', "not valid JSON at line 2"),
        (b'{"n": 1}\n{"n": 2}\n{"n":', "not valid JSON at line 3"),
        (b'{"date": ["2020-03-13"], "n": [1]}', "no list of records"),
        (b"[" * 100_000, "nested too deeply"),
        (b"PAR1\x15 cut short", "damaged Parquet"),
        ((TABLES / "sheets.xls").read_bytes()[:2000], "damaged"),
    ],
    ids=range(6),
)
def test_broken_files(file, content, message):
    file.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(file)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.set_axis([7, 3]),
        lambda t: t.astype({"date": "datetime64[ns]", "place": "category", "n": "Int32"}),
        lambda t: t.set_index(pd.DatetimeIndex(t.pop("date"), tz="Asia/Tokyo").rename(None)),
        lambda t: t.assign(date=pd.PeriodIndex(t["date"], freq="D"), tags=[[1], [2, 3]]),
        lambda t: t.assign(date=pd.to_datetime(t["date"]).dt.date).set_index(["place", "date"]),
    ],
)
def test_parquet(file, change):
    change(pd.DataFrame(RECORDS)).to_parquet(file)
    assert_is_the_table(read(file))


def test_a_small_parquet_file_of_very_many_cells(file):
    pd.DataFrame({"n": np.zeros(12_000_000, "int8")}).to_parquet(file)
    with pytest.raises(InputError, match=r"unpacks to 24 MB.*pd.read_parquet"):
        read(file)


def ods(file, rows):
    """A workbook of one sheet, written as LibreOffice does: with a million empty rows at the end."""
    base = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{name}="{base}:{name}:1.0"' for name in ("office", "table", "text"))
    spaces += (
        ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    )
    empty = '<table:table-cell table:number-columns-repeated="1024"/>'
    body = "".join(f"<table:table-row {more}>{cells}</table:table-row>" for more, cells in rows)
    body += f'<table:table-row table:number-rows-repeated="1000000">{empty}</table:table-row>'
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="cases">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": content,
    }
    return zipped(file, members)


def cell(value, more=""):
    kind = 'office:value-type="string"'
    if isinstance(value, dt.date):
        kind = f'office:value-type="date" office:date-value="{value.isoformat()}"'
    elif not isinstance(value, str):
        kind = f'office:value-type="float" office:value="{value}"'
    return f"<table:table-cell {kind} {more}><text:p>{value}</text:p></table:table-cell>"


@pytest.mark.parametrize("kind", ["xls", "xls from 1904", "ods"])
def test_other_workbooks_keep_merged_labels_and_errors(file, kind):
    if kind == "ods":
        first, second, indent = dt.date(2020, 3, 13), dt.date(2020, 3, 14), "<table:table-cell/>"
        error = cell("#REF!", 'office:string-value="" calcext:value-type="error"')
        rows = [
            "".join(map(cell, ["region", "date", "n", "rate"])),
            cell("North", 'table:number-rows-spanned="2"') + cell(first) + cell(1) + cell(3.601),
            "<table:covered-table-cell/>" + cell(second) + cell(2) + error,
            "".join(map(cell, ["South", first, 5, 0.5])),
        ]
        ods(file, [('table:number-rows-repeated="2"', indent), *(("", indent + r) for r in rows)])
    else:
        file = TABLES / ("sheets.xls" if kind == "xls" else "epoch_1904.xls")
    arguments = {"where": {"region": "North"}, "sheet": "cases" if "1904" in kind else None}
    frame = read(file, **arguments, blank=0)
    assert list(frame.index) == [dt.datetime(2020, 3, 13), dt.datetime(2020, 3, 14)]
    assert (list(frame["n"]), frame["rate"].iloc[1]) == ([1, 2], "#REF!")
    np.testing.assert_array_equal(read(file, **arguments, missing="#REF!")["rate"], [3.601, np.nan])


def test_serials_in_an_xls_file_from_1904():
    assert list(read(TABLES / "epoch_1904.xls", sheet="serials").index) == [
        dt.datetime(2020, 3, 13)
    ]


@pytest.mark.parametrize(("rows", "message"), [(20_000, "unpacks to"), (1_000_000, "cells")])
def test_an_ods_file_that_repeats_a_cell_hugely(file, rows, message):
    repeated = cell(1, 'table:number-columns-repeated="4000"')
    with pytest.raises(InputError, match=message):
        read(ods(file, [(f'table:number-rows-repeated="{rows}"', repeated)]))


@pytest.mark.parametrize("kind", ["xlsx", "ods", "parquet"])
@pytest.mark.parametrize("year", [2020, 1854])
def test_typed_timestamps_keep_their_hours_where_needed(file, kind, year):
    stamps = [dt.datetime(year, 9, 1, 8), dt.datetime(year, 9, 1, 20, 30), dt.datetime(year, 9, 2)]
    rows = [["date", "r", "n"], *zip(stamps, "aba", [1, 2, 3], strict=True)]
    if kind == "ods":
        ods(file, [("", "".join(map(cell, row))) for row in rows])
    elif kind == "parquet":
        pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(file)
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(file)
    assert list(read(file).index) == stamps
    assert list(read(file, by="r").index) == [dt.datetime(year, 9, day) for day in (1, 1, 2)]


def test_a_sheet_of_days_comes_before_a_summary_by_year(file):
    book = openpyxl.Workbook()
    sheets = {"years": [["year", "n"], [2020, 3]], "days": [["date", "n"], ["2020-03-13", 1]]}
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    assert list(read(file)["n"]) == [1]
    del book["days"]
    book.save(file)
    assert read(file)["n"].to_dict() == {dt.datetime(2020, 12, 31): 3}


@pytest.mark.slow
def test_a_csv_file_loads_no_workbook_library():
    code = (
        f"import sys, bayesepi as be; be.read({str(TABLES / 'hxl.csv')!r}); "
        "sys.exit(bool({'openpyxl', 'xlrd', 'python_calamine'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
