import polars as pl
import pytest

import eb_jax as eb


def test_the_result_is_the_librarys(run):
    items = pl.read_csv("catalogue.csv").filter(pl.col("category") != "fasteners")
    items.write_csv("alike.csv")
    table = run("groups alike.csv --group category --resamples 99 --seed 3").table
    test = eb.compare_groups(items["sales"], items["category"], resamples=99, seed=3)
    assert dict(table["group", "items"].rows()) == dict(items["category"].value_counts().rows())
    assert table["p_value"].to_list() == pytest.approx([test.p_value] * 2)


def test_one_group_is_refused(refused):
    assert "--group" in refused("groups - --group kind", "item,kind,sales\nA,x,1\nB,x,2\n")
