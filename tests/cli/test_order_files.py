"""Made-up files, shaped like real exports of stock, open orders and offers that were misread."""

import pickle
import re
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import pytest

import eb_jax as eb
from eb_jax.history import fitting

COMMON = "--on-hand on_hand --lead-time 2 --holding-cost 0.05 --shortage-cost 4"
OFFERS = "--join suppliers.csv --lead-time lead_days --pack-size pack --cost price"
BREAKS = "--join price_breaks.csv --min-order min_qty --cost price"
HELD = [30, 10, 6, 0]


@pytest.fixture(autouse=True)
def files(examples):
    shutil.copytree(Path(__file__).parent / "cases", ".", dirs_exist_ok=True)


@pytest.fixture(autouse=True, scope="module")
def each_history_is_fitted_once():
    """These tests vary the other files, and a fit depends on nothing but its arguments."""
    fit, fits = fitting.fit_history, {}

    def remembered(*args, **kwargs):
        if (key := pickle.dumps((args, kwargs))) not in fits:
            fits[key] = fit(*args, **kwargs)
        return fits[key]

    with mock.patch.object(fitting, "fit_history", remembered):
        yield


def line(flags="", stock="stock.csv", sales="sales.csv"):
    """A file may be given by its lines, between bars."""
    if "|" in stock:
        Path("own.csv").write_text(stock.replace("|", "\n"), "utf-8")
    return f"order {sales} --join {'own.csv' if '|' in stock else stock} {COMMON} {flags}"


def orders(text):
    if "|" in text:
        Path("po.csv").write_text(text.replace("|", "\n"), "utf-8")
    return f"--open-orders {'po.csv' if '|' in text else text}"


@pytest.fixture
def listed(run):
    return lambda *given, **more: run(line(*given, **more)).table.to_dict(as_series=False)


def marked(name, *cells):
    rows = (
        f"K{n}0,{held},{cell}" for n, (held, cell) in enumerate(zip(HELD, cells, strict=True), 1)
    )
    return "|".join([f"item,on_hand,{name}", *rows])


@pytest.mark.parametrize(
    ("stock", "flags", "bought"),
    [
        ("items_discontinued.csv", "", [1, 0, 0, 0]),
        ("items_discontinued.csv", "--discontinued none", [1, 1, 1, 1]),
        ("items_disabled.csv", "", [1, 0, 1, 1]),
        (marked("Can be Purchased", "True", "False", "True", "True"), "", [1, 0, 1, 1]),
        (marked("Aktiv", "ja", "ja", "nein", "ja"), "", [1, 1, 0, 1]),
        (marked("Discontinued on", "", "2025-01-31", "2026-01-31", ""), "", [1, 0, 1, 1]),
        (marked("Discontinued on", "9999-12-31", "2025-01-31", "", ""), "", [1, 0, 1, 1]),
        (marked("Gone", "", "x", "", ""), "--discontinued Gone", [1, 0, 1, 1]),
        (marked("Phase", "Z1", "Z3", "Z1", "Z4"), "--discontinued Phase=Z3,Z4", [1, 0, 1, 0]),
        (marked("Status", "In stock", "Low stock", "In stock", "Out of stock"), "", [1, 1, 1, 1]),
        (marked("Name", "Damaged hair mask", "Archived box", "Scrap book", "Tray"), "", [1] * 4),
    ],
)
def test_what_is_no_longer_bought_is_not_ordered_and_says_so(listed, stock, flags, bought):
    table = listed(flags, stock)
    assert [int(units > 0) for units in table["order"]] == bought
    assert [int("no longer bought" not in (note or "")) for note in table["note"]] == bought
    assert table["on_hand"] == HELD


def test_items_that_never_sold_are_ordered_only_if_asked(listed):
    table = listed(stock="stock_never_sold.csv")
    assert (table["order"][4:], table["status"][4:]) == ([0, 0], ["not stocked"] * 2)
    assert min(listed("--new-items", "stock_never_sold.csv")["order"][4:]) > 0
    assert min(listed("--new-items", "stock_never_sold.csv", "log.csv")["order"][4:]) > 0


def test_a_dead_item_is_not_ordered(listed):
    table = listed("--lead-time 1", sales="log.csv")
    at = table["item"].index("K40")
    assert table["order"][at] == 0
    assert "stopped selling" in table["note"][at]


@pytest.mark.parametrize(
    ("stock", "flags", "held"),
    [
        ("stock_by_status.csv", "", HELD),
        ("stock_by_place.csv", "", HELD),
        ("stock_by_place.csv", "--where Location=Main,Scrap", [30, 10, 4, 35]),
        ("stock_expired_lots.csv", "", HELD),
        ("stock_expired_lots.csv", "--as-of 2026-02-01", [30, 10, 0, 0]),
        ("stock_by_status.csv", "--where 'Stock Status=Available'", HELD),
        ("stock_two_warehouses.csv", "--where Warehouse=North", [30, 10, 0, 0]),
        ("stock_two_row_header.csv", "--on-hand Свободно", [28, 10, 3, 0]),
        ("stock_not_stocked.csv", "--on-hand 'On hand'", HELD),
        ("item,Lagerort,on_hand|K10,Haupt,3|K10,Sperrlager,9", "", [3, 0, 0, 0]),
        ("item,Disposition,on_hand|K10,SELLABLE,3|K10,CUSTOMER_DAMAGED,9", "", [3, 0, 0, 0]),
        ("item,lot,Quarantined,on_hand|K10,a,no,3|K10,b,yes,9", "", [3, 0, 0, 0]),
        ("item,Status,on_hand|K10,Available,3|K10,Not available,9", "", [3, 0, 0, 0]),
        ("item,MHD,on_hand|K10,31.12.9999,3|K10,13.01.2025,9|K20,,1", "", [3, 1, 0, 0]),
        ("item,Lot status,on_hand|K10,QC passed,3|K10,QC hold,9", "", [3, 0, 0, 0]),
        ("item,Location,on_hand|K10,Scrapbook Corner,3|K10,Holden,9", "", [12, 0, 0, 0]),
        ("item,Warehouse,on_hand|K10,Quality Foods,3|K20,Lost Creek,9", "", [3, 9, 0, 0]),
        ("item,Location,on_hand|K10,Main,3|K10,Quality Control,9", "", [3, 0, 0, 0]),
        ("item,Location,on_hand|K10,WH/Stock,3|K10,Partners/Vendors,-9", "", [3, 0, 0, 0]),
        ("item,Vendor,on_hand|K10,A,3|K10,B,3|K20,A,4", "", [3, 4, 0, 0]),
        ("item,Vendor,MOQ,Cost,on_hand|K10,A,5,2,3|K20,A,5,2,4|,,10,4,7", "", [3, 4, 0, 0]),
        ("item,Barcode,on_hand|K10,111,3|K10,112,3", "", [3, 0, 0, 0]),
        ("item,Vendor,on_hand|K10,A,3|K10,B,3|K20,A,4|K20,B,1", "", [6, 5, 0, 0]),
        ("item,Vendor,Lot,on_hand|K10,A,x,3|K10,B,y,3", "", [6, 0, 0, 0]),
    ],
)
def test_only_what_can_be_sold_is_on_hand(listed, stock, flags, held):
    assert listed(flags, stock)["on_hand"] == held


def test_a_filter_on_a_trait_still_chooses_items(listed):
    assert listed("--where Supplier=B", marked("Supplier", *"ABAB"))["item"] == ["K20", "K40"]


@pytest.mark.parametrize(
    ("file", "units", "said"),
    [
        ("po_received_cancelled.csv", [40, 0, 18, 0], "Qty Cancelled"),
        ("po_closed_lines.csv", [40, 0, 12, 0], "Line Closed"),
        ("po_boxes.csv", [60, 18, 7, 0], "Units per Box"),
        ("po_overdue.csv", [0, 18, 12, 0], "500 long overdue units of po_overdue.csv ('K10')"),
        ("po_fractional.csv", [50, 18, 6, 0], "Rounded 3"),
        ("po_many_columns.csv", [60, 30, 0, 0], "due by 'Expected Delivery Date'"),
        ("po_only_other_items.csv", [0] * 4, "Warning: --open-orders"),
        ("po_none.csv", [0] * 4, "no open order"),
        ("item,qty,due,status|K10,5,2025-07-07,Closed", [0] * 4, "no open order"),
        (
            "item,qty,due,Status|K10,5,1,Pending Billing/Partially Received|K20,5,1,Closed",
            [5, 0, 0, 0],
            "Closed",
        ),
        ("item,qty,due|K10,5,|K20,3,2025-07-07", [5, 3, 0, 0], "5 undated units"),
        ("item,qty,received,due|K10,5,1,2025-07-07|K20,3,0,2025-07-07", [4, 3, 0, 0], "received"),
        ("Item,Material,Order Quantity,due|10,K10,5,1|20,K20,3,1", [5, 3, 0, 0], "Order Quantity"),
        ("item,type,qty,due|K10,Order,5,1|K20,Return Order,3,1", [5, 0, 0, 0], "Return Order"),
        ("item,type,qty,due|K10,Order,5,1|K20,Blanket Order,3,1", [5, 0, 0, 0], "Blanket Order"),
        ("item,type,qty,due|K10,Pillow,5,1|K20,Blanket,3,1", [5, 3, 0, 0], "'qty'"),
        ("item,qty,due,Drop Ship|K10,5,1,No|K20,3,1,Yes", [5, 0, 0, 0], "Drop Ship"),
        ("item,qty,due,Date Received|K10,5,1,|K20,3,1,2025-06-08", [5, 0, 0, 0], "Date Received"),
        ("item,qty,received,due,Received on|K10,5,1,1,2025-06-08", [4, 0, 0, 0], "- received"),
        ("item,qty,GR qty,due|K10,5,1,1", [4, 0, 0, 0], "GR qty"),
        ("item,qty,Quantity Fulfilled,due|K10,5,1,1", [4, 0, 0, 0], "Fulfilled"),
        ("item,qty,Received,Backordered,due|K10,5,0,0,1|K20,5,2,3,1", [5, 3, 0, 0], "- Received"),
        ("item,qty,Qty. to Receive,Qty Received,due|K10,5,0,1,1", [4, 0, 0, 0], "- Qty Received"),
        (
            "item,qty,Stock qty,Received qty,Conversion factor,due|K10,5,60,2,12,1",
            [36, 0, 0, 0],
            "multiplied",
        ),
        ("item,qty,due|K10,5,2025-07-07|K20,3,9999-12-31", [5, 3, 0, 0], "3 undated units"),
        ("item,qty,due|K10,5,2025-07-07|K20,3,1900-01-01", [5, 3, 0, 0], "3 undated units"),
        (
            "PO,item,qty,due,status|1,K10,4,2025-07-07,Closed|,K20,1,,|"
            "2,K30,5,2025-07-07,Open|,K40,7,,",
            [0, 0, 5, 7],
            "Filled",
        ),
    ],
)
def test_only_what_is_still_to_come_is_on_order(run, file, units, said):
    result = run(line(orders(file)))
    assert result.table["on_order"].to_list() == units
    assert said in result.stderr


def advice(text, flag):
    return re.findall(rf'{flag} (?:"[^"]+"|[\w/]+)', text)


def test_the_advice_to_leave_out_drafts_works(run, listed):
    [flag] = advice(run(line(orders("po_where.csv"))).stderr, "--where")
    assert listed(f"{orders('po_where.csv')} {flag}")["on_order"] == [40, 0, 0, 0]


@pytest.mark.parametrize(
    ("stock", "po", "flag", "column", "answers"),
    [
        ("item,Stock type,on_hand|K10,Free,3|K10,Z9,4", "", "--where", "on_hand", [3, 7]),
        ("item,Status,on_hand|K10,A,3|K10,Q,4|K20,Q,1", "", "--where", "on_hand", [3, 7]),
        ("stock.csv", "item,qty,due,Status|K10,5,1,Open|K10,2,1,Z9", "--where", "on_order", [5, 7]),
        (
            "stock.csv",
            "item,qty,due,Deletion Ind.|K10,5,1,|K10,2,1,L",
            "--where",
            "on_order",
            [5, 7],
        ),
        ("item,UoM,on_hand|K10,Each,3|K10,Case,4", "", "--where", "on_hand", [3, 7]),
        (
            marked("Item Status", "Z9", *["Active"] * 3),
            "",
            "--discontinued",
            "status",
            ["discontinued", "urgent"],
        ),
    ],
)
def test_labels_that_are_not_understood_stop_the_list_and_either_answer_works(
    refused, listed, stock, po, flag, column, answers
):
    flags = orders(po) if po else ""
    tables = [listed(f"{flags} {x}", stock) for x in advice(refused(line(flags, stock)), flag)]
    assert [table[column][0] for table in tables] == answers
    assert [len(table["item"]) for table in tables] == [4, 4]


@pytest.mark.parametrize(
    ("po", "answers"),
    [
        ("item,qty,UOM,due|K10,5,Case,1", [60, 5]),
        ("item,qty,Units per Box,due|K10,5,6,1", [30, 5]),
        ("item,Order Qty,Scheduled Qty,due|K10,5,2,1", [5]),
        ("item,qty,% Received,due|K10,5,40,1", [5]),
        ("item,Zahl,Wert,due|K10,5,90,1", [5]),
        ("item,qty,Fecha A,Fecha B|K10,5,2025-07-07,2025-07-14", [5]),
    ],
)
def test_the_setting_that_an_error_prints_works(refused, listed, po, answers):
    found = []
    for setting in re.findall(r'([\w-]+ = (?:"[^"]+"|\d+)) under (\S+)', refused(line(orders(po)))):
        Path("job.toml").write_text("\n".join(setting[::-1]))
        found.append(listed(f"{orders(po)} --settings job.toml")["on_order"][0])
    assert found == answers


@pytest.mark.parametrize(
    ("sales", "named"),
    [
        ("two_mistyped_years.csv", "line (298|318)"),
        ("two_mistyped_years_late.csv", "line (298|318)"),
        ("week_53.csv", "'2024-W53' is no ISO week"),
    ],
)
def test_impossible_dates_are_named(refused, sales, named):
    assert re.search(named, refused(line(sales=sales)))


@pytest.mark.parametrize(
    "words",
    [
        ("Tipo de movimiento", "Entrada", "Salida"),
        ("Sens", "Entrée", "Sortie"),
        ("Art", "Zugang", "Abgang"),
        ("Movement", "Q1", "Q2"),
    ],
)
def test_receipts_in_a_ledger_are_no_sales(words):
    text = Path("ledger_spanish.csv").read_text("utf-8")
    for old, new in zip(("Tipo de movimiento", "Entrada", "Salida"), words, strict=True):
        text = text.replace(old, new)
    Path("ledger.csv").write_text(text, "utf-8")
    where = None
    if words[0] == "Movement":
        with pytest.raises(eb.InputError, match="which of 'Q1', 'Q2' under 'Movement' are sales"):
            eb.read_sales("ledger.csv")
        where = "Movement=Q2"
    assert eb.read_sales("ledger.csv", where=where).counts.tolist() == [488, 330, 199, 142]


def test_a_lines_own_id_is_not_its_item():
    sales = eb.read_sales("order_lines_external_ids.csv", demand="product_uom_qty")
    assert dict(zip(sales.items, sales.counts, strict=True)) == {"K10": 12, "K20": 11, "K30": 10}


def test_no_cell_starts_a_formula_however_the_line_is_split(run):
    text = run(line("--keep name", "stock_formula_text.csv")).stdout
    assert not re.search(r'[,;\t]"*[=+@]', text)
    assert "scoop; large" in text


def test_time_runs_from_the_stock_count(run, listed):
    given = {"stock": "stock_half_month.csv", "sales": "log.csv"}
    flags = f"--lead-time 1 {orders('po_1_july.csv')}"
    assert "urgent" not in listed(f"{flags} --as-of 2025-06-24", **given)["status"]
    assert "counted on 2025-06-25" in run(line(flags, **given)).stderr
    # 70 units last about 18 days, so a delivery late in the same month comes too late.
    late = listed(f"--lead-time 1 {orders('item,qty,due|K10,250,2025-07-22')}", **given)
    assert late["status"][0] == "urgent"
    assert late["short_before_arrival"][0] == pytest.approx(27 * 3.9 - 70, abs=12)


def test_five_days_on_monthly_sales_are_not_a_month(listed):
    table = listed("--lead-time '5 days'", "stock_half_month.csv", "monthly.csv")
    assert "urgent" not in table["status"]
    assert table["expected_demand"][0] == pytest.approx(138, rel=0.06)
    assert 138 - 70 < table["order"][0] < 125
    weekly = listed("--lead-time 5d --review 7d", "stock_half_month.csv", "monthly.csv")
    assert weekly["expected_demand"][0] == pytest.approx(12 * 3.9, rel=0.08)


@pytest.mark.parametrize("day", ["2024-06-24", "2052-06-24", "soon", "2025-06"])
def test_a_day_that_cannot_be_that_of_the_count(refused, day):
    assert "--as-of" in refused(line(f"--as-of {day}"))


@pytest.mark.parametrize("flags", ["--on-hand on_hand-committed", "--committed committed"])
def test_what_is_committed_comes_off_the_stock_and_a_shortfall_is_ordered(listed, flags):
    plain, table = listed(), listed(flags, "stock_committed.csv")
    assert table["on_hand"] == [20, 10, 6, 0]
    assert table["order"][3] == plain["order"][3] + 7
    assert table["note"][3].startswith("7 short")
    assert listed(f"{flags} --shortage-cost 0", "stock_committed.csv")["order"] == [0, 0, 0, 7]
    covered = listed(f"{flags} {orders('item,qty,due|K40,7,1')}", "stock_committed.csv")
    assert (covered["on_order"][3], covered["order"][3]) == (7, plain["order"][3])


def test_a_column_of_exactly_that_name_wins(listed):
    assert listed("--on-hand a-b", "item,a,b,a-b|K10,9,2,4")["on_hand"][0] == 4
    assert listed("--on-hand 'a-b + a - 2*b'", "item,a,b,a-b|K10,9,2,4")["on_hand"][0] == 9


def test_the_maximum_stock_is_never_passed(listed):
    flags = f"--max-stock most --pack-size 4 --min-service 0.9 {orders('item,qty,due|K20,5,1')}"
    table = listed(flags, marked("most", 41, 22, 3, ""))
    assert table["order"][:3] == [8, 4, 0]
    assert table["order"][3] > 8
    assert all("by the maximum stock" in note for note in table["note"][:3])


def test_a_successor_takes_over_down_a_chain(listed, refused):
    flags = f"--replaced-by next {orders('item,qty,due|K20,5,1')}"
    table = listed(flags, marked("next", "", "K30", "N1", "") + "|N1,2,")
    assert (table["on_hand"], table["on_order"]) == ([30, 0, 0, 0, 18], [0, 0, 0, 0, 5])
    assert table["order"][1:3] == [0, 0]
    assert table["note"][1:3] == ["replaced by N1"] * 2
    assert table["expected_demand"][4] == pytest.approx(3 * (330 + 199) / 25, rel=0.12)
    circle = refused(line("--replaced-by next", marked("next", "K20", "K30", "K20", "")))
    assert re.search("circle: 'K[23]0' -> 'K[23]0' -> 'K[23]0'", circle)


def test_a_row_agrees_with_its_levels_or_says_why(listed):
    table = pl.DataFrame(listed(orders("po_received_cancelled.csv")))
    given = (table["order_up_to"] - table["position"]).clip(0)
    assert (given != table["order"]).any()
    for units, order, note in zip(given, table["order"], table["note"], strict=True):
        assert (units == order) != (f"the levels give {units}," in (note or ""))


@pytest.mark.parametrize(
    ("flags", "file"), [(OFFERS, "suppliers.csv"), (BREAKS, "price_breaks.csv")]
)
def test_offers_are_never_blended(refused, listed, flags, file):
    [flag] = advice(refused(line(flags)), "--supplier")
    table = pl.DataFrame(listed(f"{flags} {flag} --keep Supplier"))
    keys = {"left_on": ["item", "supplier", "unit_cost"], "right_on": ["item", "Supplier", "price"]}
    rows = table.join(pl.read_csv(file), **keys)
    assert len(rows) == 4
    assert (rows["Supplier"] == rows["supplier"]).all()
    if "pack" in rows:
        assert (rows["order"] % rows["pack"] == 0).all()
        assert (rows["lead_time"] * 7 == rows["lead_days"]).all()
    else:
        assert (rows["order"] >= rows["min_qty"]).all()


def test_an_empty_shelf_gets_the_quick_supplier_and_a_full_one_the_cheap(listed):
    flags = f"{OFFERS} --supplier Supplier"
    assert [listed(flags, f"item,on_hand|K10,{n}")["supplier"][0] for n in (0, 120)] == [
        "Birch",
        "Alder",
    ]


def test_an_order_that_reaches_a_break_gets_its_price(listed):
    Path("price_breaks.csv").write_text("item,min_qty,price\nK10,1,3\nK10,60,2.999\n")
    table = listed(f"{BREAKS} --lead-time 0 --committed 90")
    assert table["order"][0] > 60
    assert table["unit_cost"][0] == 2.999


@pytest.mark.parametrize(
    ("minimum", "value", "said"), [(60, 60, "raised from"), (9000, 0, "put off")]
)
def test_a_minimum_is_met_or_the_order_put_off(run, minimum, value, said):
    Path("terms.csv").write_text(f"Supplier,least\nCEDAR,{minimum}\n")
    flags = f"{OFFERS} --join terms.csv --supplier Supplier --supplier-minimum least"
    run(line(f"{flags} -o list.xlsx --report list.html"))
    sheets = pl.read_excel("list.xlsx", sheet_id=0)
    table = sheets.pop("plan")
    assert table["order_value"][3] == value
    assert said in table["note"][3]
    assert list(sheets) == ["Birch", "Cedar"][: 1 + (value > 0)]
    own = table.filter(supplier="Birch").select("item", "order", "unit_cost", "order_value")
    assert sheets["Birch"].rows() == own.rows()
    assert f">{own['order_value'].sum():,.2f}<" in Path("list.html").read_text("utf-8")


def test_an_item_does_not_wait_for_a_minimum_if_another_supplier_has_it(listed):
    Path("offers.csv").write_text("item,seller,price,least\nK10,A,2,9000\nK10,B,2.1,0\n")
    table = listed("--join offers.csv --cost price --supplier seller --supplier-minimum least")
    assert (table["supplier"][0], table["order"][0]) == ("B", listed()["order"][0])
    assert "not from A" in table["note"][0]


def test_price_breaks_may_stand_apart_from_the_suppliers(listed):
    Path("price_breaks.csv").write_text("item,min_qty,price\nK10,1,3\nK10,5000,2.9\n")
    table = listed(f"{BREAKS} --supplier seller", marked("seller", *"ABAB"))
    assert (table["supplier"][0], table["unit_cost"][0]) == ("A", 3)


def test_a_tight_budget_is_not_sunk_in_a_discount(listed):
    flags = f"{BREAKS} --supplier Supplier"
    assert listed(flags)["order"][:2] == [200, 100]
    assert listed(f"{flags} --order-budget 250")["order"] == listed()["order"]


def test_minimums_packs_and_a_budget_all_hold(listed):
    for budget in 90, 150, 220:
        flags = f"{OFFERS} --supplier Supplier --supplier-minimum 100 --order-budget {budget}"
        totals = pl.DataFrame(listed(flags)).group_by("supplier").agg(pl.sum("order_value"))
        values = totals["order_value"].to_numpy()
        assert (budget > 100) * 100 <= values.sum() <= budget
        assert np.all((values == 0) | (values >= 100 - 1e-6))


def offered(text, flags=""):
    Path("offers.csv").write_text(text.replace("|", "\n"), "utf-8")
    return f"--join offers.csv --supplier vendor --cost price {flags}"


@pytest.mark.parametrize(
    ("columns", "cheap", "dear", "price"),
    [
        ("valid from,valid to", "2023-01-01,2023-12-31", "2024-01-01,9999-12-31", 3),
        ("valid from,valid to", "2024-01-01,2025-06-30", "2024-01-01,", 2),
        ("valid from", "2026-01-01", "2024-01-01", 3),
        ("Effective date", "2023-01-01", "2024-01-01", 3),
        ("Effective date", "2024-01-01", "2023-01-01", 2),
        ("Vendor status", "Blocked", "Active", 3),
        ("status", "expired", "active", 3),
        ("Currency", "EUR", "eur", 2),
        ("on_hand", "5000", "800", 2),
    ],
)
def test_only_offers_that_stand_are_chosen(listed, columns, cheap, dear, price):
    table = listed(offered(f"item,vendor,price,{columns}|K10,A,2,{cheap}|K10,A,3,{dear}"))
    assert (table["unit_cost"][0], table["on_hand"]) == (price, HELD)


@pytest.mark.parametrize(
    ("column", "cells", "prices"),
    [
        ("Price unit", (100, 1), [2, 3]),
        ("Currency", ("JPY", "EUR"), [3]),
        ("UoM", ("Box of 100", "Each"), [3]),
        ("Discount %", (99, 0), [3]),
    ],
)
def test_a_column_that_changes_the_price_stops_the_list(refused, listed, column, cells, prices):
    flags = offered(f"item,vendor,price,{column}|K10,A,200,{cells[0]}|K10,B,3,{cells[1]}")
    message = refused(line(flags))
    assert column in message
    answers = advice(message.partition("Give")[2], "--cost")
    assert [listed(f"{flags} {flag}")["unit_cost"][0] for flag in answers] == prices


@pytest.mark.parametrize("item", ["K10", ""])
def test_a_price_break_may_leave_its_supplier_blank(listed, item):
    table = listed(offered(f"item,vendor,price,moq|K10,A,4,1|{item},,2,60", "--min-order moq"))
    assert (table["supplier"][0], table["order"][0], table["unit_cost"][0]) == ("A", 60, 2)
    assert "price break: fewer cost 4.00 each" in table["note"][0]


def test_terms_are_matched_by_name_or_number_and_a_supplier_without_is_named(run):
    Path("terms.csv").write_text("Vendor No,Vendor Name,least\n7,A,100\n8,B Ltd,100\n")
    flags = "--join terms.csv --supplier-minimum least"
    result = run(line(offered("item,vendor,price|K10,A,2|K20,B,1", flags)))
    assert result.table["order_value"][0] == 100
    assert "no row for 'B'" in result.stderr


@pytest.mark.parametrize(
    ("name", "number"), [("Lieferzeit (Tage)", 14), ("Délai jours", 14), ("LT wks", 2)]
)
def test_the_unit_of_a_lead_time_may_be_named_in_other_words(run, name, number):
    result = run(line(f"--lead-time '{name}'", marked(name, *[number] * 4)))
    assert result.table["lead_time"].to_list() == [2] * 4
    assert "is taken as" not in result.stderr.partition("--lead-time")[2]


@pytest.mark.parametrize("flags", ["--committed qty", "--on-hand on_hand-qty"])
def test_customers_order_lines_are_added_up_while_they_are_open(listed, flags):
    rows = "K10,5,2025-06-20,Open", "K10,7,2025-06-21,Open", "K20,4,2025-06-20,Shipped"
    Path("lines.csv").write_text(
        "\n".join(["item,qty,date,status", *rows, "K20,9,2025-06-21,Void"])
    )
    assert listed(f"--join lines.csv {flags}")["on_hand"] == [18, 10, 6, 0]


def test_commitments_that_may_come_off_twice_are_warned_of(run):
    twice = line("--on-hand on_hand-committed --committed committed", "stock_committed.csv")
    assert "net of it already" in run(twice).stderr
    assert "Warning" not in run(line("--committed committed", "stock_committed.csv")).stderr


def test_each_place_has_room_of_its_own(listed):
    stock = "item,warehouse,lot,on_hand,most|K10,N,a,9,25|K10,N,b,11,25|K10,S,c,10,15"
    assert listed("--max-stock most", stock)["order"][0] == 25 + 15 - 30


def test_a_successor_is_spelled_as_any_item_is_and_a_placeholder_is_none(listed):
    table = listed("--replaced-by next --merge-case", marked("next", "N/A", "k10", "NULL", "FALSE"))
    assert table["on_hand"] == [40, 0, 6, 0]
    assert [units > 0 for units in table["order"]] == [True, False, True, True]


@pytest.mark.parametrize("name", ["supplier", "replaced_by", "discontinued"])
def test_an_argument_that_names_a_column_takes_nothing_else(name):
    terms = {"on_hand": 0, "lead_time": 2, "holding_cost": 1, "shortage_cost": 4}
    with pytest.raises(eb.InputError, match=f"{name}` takes a name"):
        eb.order("sales.csv", **terms, **{name: {"K10": "K20"}})
