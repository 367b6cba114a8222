import csv

import openpyxl
import polars as pl
import pytest

from eb_jax.core.errors import InputError
from eb_jax.tables.io import write

ITEMS = ["=1+1", "@SUM(A1)", "-2+3", "{=1+1}", "00123", "1E5", "-7", "http://a.example", 'a,"b"']
PLAN = pl.DataFrame({"item": ITEMS, "quantity": range(len(ITEMS)), "profit": 0.1 + 0.2, "p": 1e-34})


@pytest.mark.parametrize(("name", "separator"), [("plan.csv", ","), ("plan.TSV", "\t")])
def test_text_files_guard_formulas_and_nothing_else(tmp_path, name, separator):
    write.write_table(PLAN, tmp_path / name)
    rows = list(csv.DictReader((tmp_path / name).read_text().splitlines(), delimiter=separator))
    assert [row["item"] for row in rows] == ["'=1+1", "'@SUM(A1)", "'-2+3", *ITEMS[3:]]
    assert (rows[0]["profit"], rows[0]["p"]) == ("0.3", "1e-34")


def test_a_workbook_holds_items_as_text(tmp_path):
    write.write_table(PLAN, tmp_path / "plan.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "plan.xlsx").active
    assert [(c.value, c.data_type) for c in sheet["A"][1:]] == [(item, "s") for item in ITEMS]
    assert [c.value for c in sheet["B"]] == ["quantity", *range(len(ITEMS))]


def test_parquet_is_exact(tmp_path):
    write.write_table(PLAN, tmp_path / "plan.parquet")
    assert pl.read_parquet(tmp_path / "plan.parquet").equals(PLAN)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(table, file, separator):
        file.write(b"half")
        raise OSError("disk full")

    (path := tmp_path / "plan.csv").write_text("old")
    monkeypatch.setattr(write, "write_csv", fail)
    with pytest.raises((OSError, InputError), match="disk full"):
        write.write_table(PLAN, path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_an_input_is_never_the_output_under_any_name(tmp_path):
    (source := tmp_path / "sales.csv").write_text("data")
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    for name in ["sales.csv", "soft.csv", "hard.csv", f"../{tmp_path.name}/sales.csv"]:
        with pytest.raises(InputError, match="would overwrite"):
            write.check_output("output", tmp_path / name, [source], write.SUFFIXES)


@pytest.mark.parametrize(
    ("name", "message"), [("plan.pdf", "must end in"), ("no/plan.csv", "not exist"), ("", "folder")]
)
def test_unusable_paths(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write.check_output("output", tmp_path / name, [], write.SUFFIXES)


def test_a_plan_too_long_for_a_sheet_is_not_cut_short(tmp_path):
    with pytest.raises(InputError, match="CSV or Parquet"):
        write.write_table(pl.DataFrame({"item": range(2**20)}), tmp_path / "plan.xlsx")


def test_text_too_long_for_a_cell_is_not_cut_short(tmp_path):
    with pytest.raises(InputError, match=r"32,767 characters.*40,000"):
        write.write_table(pl.DataFrame({"item": ["x" * 40_000], "n": [1]}), tmp_path / "plan.xlsx")
