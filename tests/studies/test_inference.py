"""The scripts of inference/, which set the papers' claims beside our results."""

import importlib

import pytest

pytestmark = pytest.mark.usefixtures("scripts")


def test_a_claim_that_fails_or_cannot_be_checked_gets_its_cause_and_one_that_holds_gets_none():
    claims = importlib.import_module("claims")
    holds, fails = (
        claims.Finding("holds", "1", "1", True, "data", "5%"),
        claims.Finding("fails", "1", "2", False, "unknown", "5%"),
    )
    findings = [
        holds,
        holds._replace(picked=True),
        fails,
        claims.Finding("no data", "1", "", cause="data"),
        claims.Finding("ours", "", "3"),
    ]
    rows, notes = claims.explained(claims.calibrated_only(findings), {"data": "No data."})
    verdicts = ["reproduced", "consistent by assumption", "not reproduced (1)", "not checkable (2)", ""]
    assert [row["Verdict"] for row in rows] == verdicts
    assert notes == ["1. The cause is not established.", "2. No data."]
    assert claims.verdict(fails, holds) == claims.verdict(holds, fails) == "consistent by assumption"
    with pytest.raises(ValueError, match="needs the paper's figure and a tolerance"):
        claims.verdict(holds._replace(within=""))


def test_the_page_has_a_table_from_every_script_and_a_cause_for_every_miss(root):
    papers = importlib.import_module("papers")
    page = papers.PAGE.read_text(encoding="utf-8")
    tables = {found[2].replace("-", "_"): found[0] for found in papers.TABLE.finditer(page)}
    assert papers.overview(page) in tables.pop("overview")
    assert set(tables) == {path.stem for path in (root / "inference").glob("*.py")} - {"claims", "papers"}
    for name, table in tables.items():
        assert "| --- |" in table and callable(importlib.import_module(name).compare)
    assert "not established" not in page
    rewritten = papers.replaced(page, "recovery", "new\n")
    assert rewritten == page.replace(tables["recovery"], "<!-- begin recovery -->\nnew\n<!-- end -->")
