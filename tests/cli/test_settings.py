import re
import tomllib
from pathlib import Path

import pytest
import typer

import eb_jax as eb
from eb_jax.cli import app
from eb_jax.workflow.steps.settings import KEYS

CASES = Path(__file__).parent / "cases"
JOB = """\
sales = ["sal*s.csv"]
on-hand = "Frei"
lead-time = 2
holding-cost = 0.05
shortage-cost = 4
as-of = 2025-06-30

[[join]]
file = 'exports\\stock.csv'
item = "Nr"
where = ["Typ=Süd"]

[open-orders]
file = "po.csv"
quantity = "A - B - C"
due = "Wann"
"""


@pytest.fixture
def job(examples):
    Path("shop/exports").mkdir(parents=True)
    Path("shop/sales.csv").write_bytes((CASES / "sales.csv").read_bytes())
    Path("shop/exports/stock.csv").write_text(
        "item,Nr,Typ,Frei\nK20,K10,Süd,3\nK20,K10,Ost,9\n", "utf-8"
    )
    Path("shop/po.csv").write_text("item,A,B,C,Wann,due\nK20,9,2,,2025-07-07,2020-01-01\n")
    Path("shop/job.toml").write_text(JOB, "utf-8")
    return Path("shop/job.toml")


def test_the_keys_are_the_flags():
    commands = typer.main.get_command(app).commands.values()
    flags = {o[2:] for c in commands for p in c.params for o in p.opts if o.startswith("--")}
    assert KEYS - {"sales"} == flags - {"settings"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_each_side_file_has_its_own_columns_and_filter(run, job, encoding):
    job.write_text(JOB, encoding, newline="\r\n")
    table = run(f"order --settings {job}").table
    assert table["on_hand"].to_list() == [3, 0, 0, 0]
    assert table["on_order"].to_list() == [0, 7, 0, 0]


def test_a_flag_or_a_keyword_wins(run, job):
    table = run(f"order --settings {job} --lead-time 1 --join shop/exports/stock.csv").table
    assert (table["lead_time"][0], table["on_hand"][0]) == (1, 3)
    assert eb.order(settings=job, lead_time=1).order.tolist() == table["order"].to_list()


def test_units_on_order_replace_the_settings_open_orders(run, job):
    assert run(f"order --settings {job} --on-order 5").table["on_order"].to_list() == [5] * 4
    assert list(eb.order(settings=job, on_order=5).table()["on_order"]) == [5] * 4


def test_other_commands_take_what_is_theirs(run, job):
    job.write_text("horizon = 2\nquantiles = [0.5, 0.9]\n" + JOB, "utf-8")
    table = run(f"forecast --settings {job}").table
    assert table.columns[-2:] == ["q0.5", "q0.9"]
    assert eb.forecast(settings=job).table()["q0.9"].tolist() == table["q0.9"].to_list()


def test_no_file_of_the_settings_is_written_over(refused, job):
    for name in ("po.csv", "exports/stock.csv", "sales.csv"):
        assert "would overwrite" in refused(f"order --settings {job} -o shop/{name}")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lead-time", "leadtime", "line 3: 'leadtime' is no key. Did you mean 'lead-time'"),
        ("quantity", "quantiy", r"line 15: 'quantiy' is no key of \[open-orders\].*'quantity'"),
        ('due = "Wann"', "review = 2", "line 16: 'review' .* Move it above"),
        ('"Frei"', "Frei", "not valid TOML.*line 2"),
        ('"po.csv"', '"old\\new.csv"', "single quotes"),
        ("lead-time = 2", "lead-time = [2]", "line 3: 'lead-time' must be one number"),
        ("lead-time = 2", 'backorders = "no"', "must be true or false"),
        ("Typ=", "Tip=", "no column 'Tip' in stock.csv"),
        ('"Nr"', '"Nummer"', "no column 'Nummer' in stock.csv"),
    ],
)
def test_mistakes_are_named(refused, job, old, new, message):
    job.write_text(JOB.replace(old, new), "utf-8")
    assert re.search(message, refused(f"order --settings {job}"))


@pytest.mark.parametrize(
    ("sales", "stock", "orders"),
    [
        ("sales.csv", "stock_by_status.csv", "po_received_cancelled.csv"),
        ("log.csv", "stock_expired_lots.csv", "po_many_columns.csv"),
        ("ledger_spanish.csv", "stock_not_stocked.csv", "po_none.csv"),
    ],
)
def test_init_tells_files_apart_by_content_and_leaves_only_the_costs(run, sales, stock, orders):
    for name, case in zip("abcd", (orders, "suppliers.csv", stock, sales), strict=True):
        Path(f"{name}.csv").write_bytes((CASES / case).read_bytes())
    assert "fill in holding-cost and shortage-cost" in run("init a.csv b.csv c.csv d.csv").stderr
    found = tomllib.loads(Path("eb-jax.toml").read_text("utf-8"))
    assert (found["sales"], found["open-orders"]["file"]) == (["d.csv"], "a.csv")
    table = run("order --settings eb-jax.toml --holding-cost 0.05 --shortage-cost 4").table
    assert table.sort("item")["on_hand"].to_list()[1:] == [10, 6, 0]
    assert table["supplier"].null_count() == 0


@pytest.mark.parametrize(
    ("name", "dated_by", "is_sales"),
    [
        ("open_sales_orders.csv", "Order date", False),
        ("export.csv", "Due date", False),
        ("export.csv", "Delivery date", True),
    ],
)
def test_init_takes_no_customers_open_orders_for_sales(run, name, dated_by, is_sales):
    rows = [f"Ada,H000{1 + day % 3},{day},2026-01-{day:02}" for day in range(1, 10)]
    Path(name).write_text("\n".join([f"Customer,item,quantity,{dated_by}", *rows]))
    said = run(f"init history.csv stock.csv {name}").stderr
    assert (f"{name}: customers' open orders" in said) != is_sales
    assert (name in Path("eb-jax.toml").read_text("utf-8")) == is_sales
    assert f"{name}: sales." in run(f"init {name} --settings alone.toml").stderr


def test_init_never_overwrites(refused):
    Path("eb-jax.toml").write_text("mine")
    assert "exists already" in refused("init history.csv")
    assert Path("eb-jax.toml").read_text() == "mine"


def test_init_takes_no_look_alike_for_a_term(run):
    Path("held.csv").write_text(
        "item,Value on hand,Qty on hand,Lead buyer,Min Qty\nH0001,90,30,7,20\nH0002,30,10,8,5\n"
    )
    Path("prices.csv").write_text("item,Vendor,Price,Max Qty\nH0001,A,3,9\nH0001,A,2,99\n")
    run("init history.csv held.csv prices.csv")
    found = tomllib.loads(Path("eb-jax.toml").read_text("utf-8"))
    assert found["on-hand"] == "Qty on hand"
    assert not found.keys() & {"lead-time", "min-order", "max-stock"}


def test_a_filter_that_comes_too_late_is_warned_of():
    Path("job.toml").write_text('where = "item!=H0001"\nhorizon = 0\n')
    with pytest.warns(UserWarning, match="read already"), pytest.raises(eb.InputError):
        eb.forecast(eb.read_sales("history.csv"), settings="job.toml")
