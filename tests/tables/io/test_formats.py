"""However a table was saved, it gives the same items, counts and prices."""

import codecs
import datetime
import gzip
import io
import zipfile

import openpyxl
import polars as pl
import pytest

from eb_jax.core.errors import InputError
from eb_jax.tables import limits

ROWS = [["00123", 3, 12.5], ["1E5", 0, 1200.75], ["Café", 1234, 7], ["NA", 2, 0.5]]
HEADER = ["item", "sales", "price"]
BODY = "00123,3,12.5\n1E5,0,1200.75\nCafé,1234,7\nNA,2,0.5\n"
CLEAN = "item,sales,price\n" + BODY


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def parquet(frame):
    frame.write_parquet(content := io.BytesIO())
    return content.getvalue()


def zipped(text):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("export/sales.csv", text)
    return content.getvalue()


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


SAVED = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "german": "Item;Sales;Price\n00123;3;12,50 €\n1E5;0;1.200,75 €\nCafé;1.234;7\nNA;2;0,5\n",
    "french": "item;sales;price\n00123;3;12,5\n1E5;0;1\u202f200,75\nCafé;1 234;7\nNA;2;0,5\n",
    "accounting": (
        'item,sales,price\n00123,3,$12.50\n1E5, - ,"$1,200.75"\nCafé,"1,234",$7\nNA,2,$.5'
    ),
    "all quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted and spaced": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "guarded code": CLEAN.replace("00123", '="00123"'),
    "inch marks": each_line(lambda line: line + ',12" pipe'),
    "line break in a cell": each_line(lambda line: line + ',"two, or more\nlines"'),
    "trailing separator": each_line(lambda line: line + ","),
    "trailing separator below the header": "item,sales,price\n" + BODY.replace("\n", ",\n"),
    "title": "Sales report, 2025\nExported:,2026-01-05\n\n" + CLEAN,
    "group headings": "Details,Values,\n" + CLEAN,
    "header spelling": " ITEM , Sales ,Price (£)\n" + BODY,
    "units row": "item,sales,price\n,pcs,€\n" + BODY,
    "blank rows": CLEAN.replace("\n1E5", "\n\n , ,\n1E5") + ",,\n\n",
    "totals row": CLEAN + "Grand Total,1239,\n",
    "totals and average rows": CLEAN + "Total,1239,\nAverage,309.75,\n",
    "totals row on top": "item,sales,price\nTOTAL,1239,\n" + BODY,
    "totals row with words": CLEAN + "Total (4 items),1239,1220.75\n",
    "totals row unlabelled": CLEAN + ",1239,1220.75\n",
    "subtotals": CLEAN.replace("Café", "A total,3,\nCafé") + "B total,1236,\nTotal,1239,\n",
    "footer": CLEAN + "\nPrinted by the stock system\nPage 1 of 1\n",
    "repeated header": CLEAN.replace("Café", "item,sales,price\nCafé"),
    "pandas index": ",item,sales,price\n"
    + "".join(f"{n},{line}\n" for n, line in enumerate(BODY.splitlines())),
    "xlsx": workbook(Sales=[HEADER, *ROWS]),
    "xlsx with notes and a title": workbook(
        Notes=[["Exported today"]],
        Sales=[
            ["Report"],
            [],
            *([None, *row] for row in [HEADER, *ROWS, ["Total", "=SUM(C4:C7)"]]),
        ],
    ),
    "parquet": parquet(pl.DataFrame(ROWS, HEADER, orient="row")),
}


@pytest.mark.parametrize("how", SAVED)
def test_every_way_of_saving_reads_the_same(read, how):
    sales = read(SAVED[how])
    found = zip(sales.items, sales.counts, sales["price"], strict=True)
    assert list(map(list, found)) == ROWS


@pytest.mark.parametrize(
    ("how", "said"),
    [
        ("title", "Skipped 3 lines above the header"),
        ("blank rows", "2 blank rows"),
        ("totals row", "1 row of sales.csv holding totals (line 6)"),
        ("totals row unlabelled", "1 row of sales.csv with no item code (line 6)"),
        ("footer", "2 rows of sales.csv holding only a remark"),
        ("windows-1252", "--encoding"),
        ("xlsx with notes and a title", "not read: 'Notes'"),
    ],
)
def test_whatever_is_skipped_is_said(read, how, said):
    assert said in " ".join(read(SAVED[how]).notes)


def test_a_clean_file_needs_one_line(read):
    sales = read(CLEAN)
    assert sales.notes == []
    assert (
        sales.reading == "Read sales.csv (commas) as totals: 4 items; item 'item', demand 'sales'."
    )


def test_items_that_only_look_like_totals_are_kept(read):
    sales = read("title,sales\nA,2\nB,5\nTotal,1\nTotal Recall,7\nC,1\nAll Quiet,3\n")
    assert sales.counts.tolist() == [2, 5, 1, 7, 1, 3]


def test_encoding_and_sheet_can_be_named(read):
    assert read("item,sales\nЩит,1\n".encode("cp1251"), encoding="cp1251").items[0] == "Щит"
    book = workbook(Old=[HEADER, *ROWS], New=[HEADER, *ROWS[:2]])
    assert len(read(book, sheet="new").items) == 2
    with pytest.raises(InputError, match="only 'Old', 'New'"):
        read(book, sheet="Newer")


def test_workbook_dates_and_long_codes(read):
    months = [datetime.date(2025, month, 1) for month in (1, 2, 3)]
    sales = read(workbook(Sales=[["isbn", *months], [9780123456789, 1, 0, 2], [7, 0, 0, 1]]))
    assert sales.items.tolist() == ["9780123456789", "7"]
    assert sales.periods == ["2025-01", "2025-02", "2025-03"]


def test_parquet_types(read):
    days = [datetime.datetime(2025, month, 1, 23) for month in (1, 2, 3)]
    frame = pl.DataFrame({"sku": [7.0] * 3, "when": days, "qty": [1, 0, 2], "tags": [[1]] * 3})
    sales = read(parquet(frame))
    assert (sales.items.tolist(), sales.units.tolist()) == (["7"], [[1, 0, 2]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (" \n\n", "is empty"),
        ("item,sales\n", "no rows"),
        ("A,3,1.5\nB,4,2.5\n", "no row of column names"),
        ("item,name,sales\nA,x,1\nB,nuts, large,2\n", "line 3: 4 cells under a header of 3"),
        ('item,name,sales\nA,"x,1\nB,y,2\nC,z,3\n', "line 2: a quote is opened"),
        ("item,sales,sales\nA,1,2\n", "--demand"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
        (SAVED["xlsx"][:-99], "damaged or cut short"),
        (SAVED["parquet"][:-9], "damaged or cut short"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01", "not a table"),
        ('[{"item": "A", "sales": 1}]', "JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_unusable_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("limit", "how"),
    [
        ("bytes when unpacked", "clean"),
        ("rows", "clean"),
        ("rows", "gzip"),
        ("rows", "parquet"),
        ("columns", "clean"),
        ("cells", "clean"),
    ],
)
def test_limits(read, monkeypatch, limit, how):
    monkeypatch.setitem(limits.LIMITS, limit, 2)
    with pytest.raises(InputError, match=f"limit of 2 {limit}"):
        read(SAVED[how])


def test_a_small_gzip_that_unpacks_to_one_endless_line(read):
    with pytest.raises(InputError, match="bytes in one line"):
        read(gzip.compress(b"0" * 2**24) * 1000)


def test_a_stray_cell_in_the_far_corner_of_a_sheet(read):
    book = openpyxl.load_workbook(io.BytesIO(SAVED["xlsx"]))
    book.active["XFD1048576"] = "x"
    book.save(content := io.BytesIO())
    with pytest.raises(InputError, match="stray cells"):
        read(content.getvalue())


def test_an_endless_line_is_not_blamed_on_a_quote(read):
    with pytest.raises(InputError, match="bytes in one line"):
        read(CLEAN + "x" * 12_000_000 + ",1,2\n")


def test_a_sheet_that_holds_no_sales_points_to_the_others(read):
    book = workbook(
        Stock=[["item", "north", "south"], ["A", 1, 2], ["B", 3, 4]], Sold=[HEADER, *ROWS]
    )
    with pytest.raises(InputError, match="--sheet Sold"):
        read(book)


def test_formulas_with_no_value_matter_only_where_they_are_used(read):
    sales = read(
        workbook(
            Sales=[[None, "item", "sales", "price"], [None, "A", 1, "=2*3"], [None, "B", 2, 5]]
        )
    )
    assert sales.counts.tolist() == [1, 2]
    with pytest.raises(InputError, match="row 2, column 'price', item 'A': the cell is a formula"):
        sales["price"]
