import gzip
import re
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

import eb_jax as eb

PRICES = "--revenue price --cost 0.6*price"
CATALOGUE = f"plan catalogue.csv {PRICES} --method gamma"
COLUMNS = "item demand expected_demand quantity expected_profit service_level fill_rate"


def assert_is_plan(table, demand, price, **terms):
    plan = eb.newsvendor(demand, price.to_numpy(), 0.6 * price.to_numpy(), **terms)
    np.testing.assert_allclose(table["expected_demand"], demand.mean(), atol=1e-8)
    for name in COLUMNS.split()[3:]:
        np.testing.assert_allclose(table[name], getattr(plan, name), atol=1e-8)


def test_the_naive_plan_is_the_poisson_quantile(run):
    items = pl.read_csv("catalogue.csv")
    result = run(f"plan catalogue.csv {PRICES} --method naive --exposure 2 --horizon 3")
    assert result.table.columns == [*COLUMNS.split(), "note"]
    assert result.table["item"].to_list() == items["item"].to_list()
    assert result.table["demand"].to_list() == items["sales"].to_list()
    np.testing.assert_equal(
        result.table["quantity"].to_numpy(), stats.poisson.ppf(0.4, 1.5 * items["sales"])
    )
    assert result.stderr.startswith("Read catalogue.csv (commas) as totals: 600 items")


def test_totals_by_the_default_method(run):
    items = pl.read_csv("catalogue.csv")
    table = run(f"plan catalogue.csv {PRICES} --fixed-cost 3").table
    demand = eb.fit(items["sales"]).predict(items["sales"])
    assert_is_plan(table, demand, items["price"], fixed_cost=3)


def test_a_history_gets_the_history_model_whether_wide_or_long(run):
    wide = pl.read_csv("history.csv")
    table = run(f"plan history.csv {PRICES} --horizon 2").table
    assert_is_plan(table, eb.fit_history(wide[:, 2:]).predict(horizon=2), wide["price"])
    long = wide.unpivot(index=["item", "price"], variable_name="ds", value_name="y").drop_nulls()
    long.sort("item", "ds").rename({"item": "unique_id"}).write_parquet("long.parquet")
    assert run(f"plan long.parquet {PRICES} --horizon 2").table.equals(table)


def test_a_named_method_gets_a_historys_totals_and_exposures(run):
    wide = pl.read_csv("history.csv")
    units = wide[:, 2:].to_numpy()
    counts, months = np.nansum(units, axis=1), np.isfinite(units).sum(axis=1)
    demand = eb.fit(counts, months, "gamma").predict(counts, exposure=months)
    assert_is_plan(run(f"plan history.csv {PRICES} --method gamma").table, demand, wide["price"])


def test_standard_input_and_every_output_format_give_the_same_plan(run):
    piped = run(CATALOGUE)
    packed = gzip.compress(Path("catalogue.csv").read_bytes())
    assert run(CATALOGUE.replace("catalogue.csv", "-"), packed).stdout == piped.stdout
    for name, read in [
        ("p.csv", pl.read_csv),
        ("p.xlsx", pl.read_excel),
        ("p.parquet", pl.read_parquet),
    ]:
        assert run(f"{CATALOGUE} -o {name}").stdout == ""
        assert read(name)["quantity"].to_list() == piped.table["quantity"].to_list()


def test_a_pattern_of_files_is_expanded_where_the_shell_does_not(run):
    Path("y2024.csv").write_text("item,sales_2023,sales_2024\nA,1,2\n")
    Path("y2025.csv").write_text("item,sales_2025\nA,4\n")
    result = run("plan y20*.csv --demand sales_* --revenue 2 --cost 1 --method naive")
    assert result.table["demand"].to_list() == [7]


def test_budget_floor_and_stock_on_hand(run):
    items = pl.read_csv("catalogue.csv")
    result = run(f"{CATALOGUE} --budget 23000 --min-service 0.3 --on-hand on_hand")
    table = result.table
    assert 22_900 < (0.6 * items["price"] * table["quantity"]).sum() <= 23_000
    assert table["service_level"].min() >= 0.3
    assert table["order"].to_list() == (table["quantity"] - items["on_hand"]).clip(0).to_list()
    assert "Upper bound" in result.stderr
    assert "at least 30% for every item costs" in result.stderr
    orders = run(f"{CATALOGUE} --order-budget 2000 --on-hand on_hand").table["order"]
    assert 1_900 < (0.6 * items["price"] * orders).sum() <= 2_000


def test_the_budget_named_for_a_floor_is_enough(run, refused):
    message = refused(f"{CATALOGUE} --budget 100 --min-service 0.9")
    needed = max(float(x.replace(",", "")) for x in re.findall(r"\d[\d,]*(?:\.\d+)?", message))
    assert "--budget" in message
    table = run(f"{CATALOGUE} --budget {needed} --min-service 0.9").table
    assert table["service_level"].min() >= 0.9


def test_items_with_no_usable_price_are_listed_and_do_not_stop_the_rest(run):
    content = "item,sales,price,cost\nA,5,10,4\nB,5,,4\nC,5,POA,4\nD,5,-1,4\nE,5,0,0\nF,5,9,0\n"
    result = run("plan - --revenue price --cost cost --method naive --min-service 0.5", content)
    assert result.table["quantity"].to_list() == [5, 0, 0, 0, 0, 0]
    assert result.table["expected_demand"].to_list() == [5] * 6
    reasons = [note and note.split(",")[0].split(": ")[1] for note in result.table["note"]]
    assert reasons == [
        None,
        *["revenue is missing"] * 2,
        *["revenue is negative", "revenue is zero", "cost is zero"],
    ]
    assert "for 2 items ('B', 'C')" in result.stderr


def test_a_new_item_of_the_joined_file_gets_the_priors_prediction(run):
    Path("more.csv").write_text("item,price\nNEW,50\nP0001,1\n")
    last = run(f"{CATALOGUE} --join more.csv").table.row(-1, named=True)
    assert (last["item"], last["demand"], last["note"]) == ("NEW", 0, "new: no sales record")
    assert last["expected_demand"] == pytest.approx(pl.read_csv("catalogue.csv")["sales"].mean())


def test_groups_that_differ_are_fitted_apart(run):
    result = run(f"{CATALOGUE} --group category")
    assert re.search(r"fasteners.*split|split.*fasteners", result.stderr, re.I)
    # A gamma fit of the group alone predicts the group's own total; a pooled fit predicts less.
    fasteners = result.table.filter(group="fasteners")
    assert fasteners["expected_demand"].sum() == pytest.approx(fasteners["demand"].sum())


@pytest.mark.parametrize(
    ("command", "said"),
    [
        (f"{CATALOGUE} --group category --budget 5000", "P0600"),
        (f"{CATALOGUE} --on-hand on_hand --order-cost 4 --keep category", "fasteners"),
        (f"plan history.csv {PRICES}", "Own past quantiles"),
    ],
)
def test_the_report_is_written_beside_the_plan(run, command, said, monkeypatch):
    monkeypatch.setattr("eb_jax.report.charts.picture", lambda *arguments: "data:,")
    monkeypatch.setattr("eb_jax.workflow.results.stock_plan.REPORT_ORIGINS", 1)
    result = run(f"{command} --report plan.html")
    page = Path("plan.html").read_text(encoding="utf-8")
    assert said in page
    assert "Read " + command.split()[1] in page
    assert result.table.height >= 300


def test_a_fit_that_missed_its_tolerance_says_so(run, monkeypatch):
    def unconverged(*arguments, fit=eb.fit, **options):
        warnings.warn("gamma did not converge", eb.ConvergenceWarning, stacklevel=1)
        return fit(*arguments, **options).replace(converged=np.False_)

    monkeypatch.setattr("eb_jax.workflow.steps.fitting.fit", unconverged)
    with warnings.catch_warnings(action="default"):
        stderr = run(CATALOGUE).stderr
    assert "Warning: gamma did not converge\nFitted gamma (NOT converged)" in stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--demand sale", "--demand: there is no column 'sale' .* Nearest: 'sales'"),
        ("--revenue 2*prise", "--revenue: .*Nearest: 'price'"),
        ("--revenue -1", "--revenue must be finite and not negative"),
        ("--revenue category", "line 2, column 'category', item 'P0001'.* not a number"),
        ("--cost 0", "No item can be planned. --cost '0' is zero"),
        ("--method best", "--method must be one of auto"),
        ("--method history", "--method history needs sales by period"),
        ("--min-service 95", "--min-service must be a chance below 1"),
        ("--budget -5", "--budget must be finite and not negative"),
        ("--budget nan", "--budget must be finite"),
        ("--order-budget 5", "--order-budget needs --on-hand"),
        ("--on-hand price", "--on-hand 'price' must be whole numbers.* 23.95 for item 'P0001'"),
        ("--group kind", "--group: there is no column 'kind'"),
        ("--join nowhere.csv", "Cannot read nowhere.csv"),
        ("-o catalogue.csv", "-o: catalogue.csv would overwrite"),
        ("--join history.csv -o history.csv", "-o: history.csv would overwrite"),
        ("--report catalogue.csv", "--report: catalogue.csv would overwrite"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_writes_nothing(refused, flags, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert re.search(message, refused(f"{CATALOGUE} -o plan.csv {flags}"))
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_librarys_errors_name_the_item_code(refused):
    content = "item,sales\nA,1\nB-7,99999999999\n"
    message = refused("plan - --revenue 2 --cost 1", content)
    assert re.search("--demand must be at most .* for item 'B-7'", message)


def test_advice_names_flags_not_python_arguments(refused):
    assert "--method smooth" in refused(f"plan history.csv {PRICES} --method spline_plugin")


def test_text_from_a_file_cannot_command_the_terminal(run):
    result = run("plan - --revenue 2 --cost 1 --method naive", "sku\x1b[2J,sales\n=1+1,2\n")
    assert "\x1b" not in result.stderr
    assert result.table["item"].to_list() == ["'=1+1"]


@pytest.mark.parametrize(("method", "profit"), [("naive", 279.540), ("npmle", 423.478)])
def test_the_papers_books(run, data_dir, method, profit):
    books = pl.read_csv(data_dir / "books.csv")
    flags = "--item item_id --demand sales_2022 --revenue 0.2*price --cost 0.08*price"
    table = run(f"plan {data_dir}/books.csv {flags} --fixed-cost 3 --method {method}").table
    stock, price = table["quantity"].to_numpy(), books["price"].to_numpy()
    sold = np.minimum(stock, books["sales_2023"].to_numpy())
    assert (0.2 * price * sold - 0.08 * price * stock - 3 * (stock > 0)).sum() == pytest.approx(
        profit, abs=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "items"),
    [
        ("raf.csv --revenue price_gbp --cost 0.2*price_gbp --horizon lead_time_months", 5000),
        ("carparts.csv --revenue 1 --cost 0.2", 2674),
        ("norberg.csv --revenue 1 --cost 0.2 --horizon 1000", 72),
        (
            "online_retail_transactions.csv.gz --item StockCode --demand Quantity "
            "--date InvoiceDate --period week --revenue UnitPrice --cost 0.5*UnitPrice",
            1382,
        ),
    ],
)
def test_public_files_plan(run, data_dir, arguments, items):
    table = run(f"plan {data_dir}/{arguments}").table
    assert table.height == items
    assert np.isfinite(table[:, 1:-1].to_numpy()).all()
    assert table["expected_profit"].sum() > 0
