"""Workbooks, with the cells and sheets that spreadsheets really leave in them."""

from pathlib import Path

import openpyxl
import pytest
from support.tables import edges, refusal

from tdn_ray import InputError

TABLE = [("u", "v", "date"), ("a", "b", 45352), ("b", "c", 45353)]


def workbook(rows, **strays):
    """Write a workbook with these rows, and with any `strays` in the cells that they name."""
    book = openpyxl.Workbook()
    sheet = book.active
    for row in rows:
        sheet.append(row)
    for place, value in strays.items():
        sheet[place] = value
    book.save("in.xlsx")
    return Path("in.xlsx")


def test_ids_that_a_spreadsheet_has_rounded():
    assert edges(workbook([("u", "v", "t"), (str(10**18 + 1), "b", 17 * 10**17)]))
    with pytest.raises(InputError, match=r"row 3: the label '160945920000000.*last digits"):
        edges(workbook([("u", "v", "t"), ("a", "b", 1), (1.609459200000001e18, "b", 2)]))


@pytest.mark.parametrize("place", ["D1048576", "G1048576", "CQ1048576", "XFD1048576"])
def test_a_stray_cell_does_not_take_all_memory(place, monkeypatch):
    monkeypatch.setenv("RUST_BACKTRACE", "1")
    with pytest.raises(InputError, match="stray cell far from its table"):
        edges(workbook([("a", "b", 1)], **{place: "x"}))


@pytest.mark.parametrize("cell", ["#REF!", "=A2"], ids=["errors", "unsaved formulas"])
@pytest.mark.parametrize("place", [2, 3])
def test_a_row_with_no_values_does_not_vanish(cell, place):
    rows = [*TABLE[:place], (cell,) * 3, *TABLE[place:]]
    assert f"line {place + 1}" in refusal(workbook(rows)).replace("row", "line")


def test_day_numbers_under_a_dates_name_are_dates():
    assert edges(workbook(TABLE)) == "a>b@2024-03-01 b>c@2024-03-02"


def test_a_hidden_sheet_is_read_only_by_name():
    book = openpyxl.load_workbook(workbook(TABLE))
    hidden = book.create_sheet("lookup")
    hidden.append(("x", "y", 1))
    hidden.sheet_state = "hidden"
    book.save("in.xlsx")
    assert edges(Path("in.xlsx")).startswith("a>b")
    assert edges(Path("in.xlsx"), member="lookup") == "x>y@1"
