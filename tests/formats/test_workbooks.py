import io
import re
import zipfile
from datetime import date
from pathlib import Path

import pytest
from openpyxl import Workbook
from openpyxl.styles import Font

from chainplan.formats import import_scenario
from chainplan.formats.tables import workbook
from chainplan.model import InputError

SHEET = "xl/worksheets/sheet1.xml"


def book(*rows):
    made = Workbook()
    made.active.title = "Sites"
    for row in rows or (["id", "tier", "cpu"], ["a", "edge", 4], ["b", None, 8]):
        made.active.append(row)
    return made


@pytest.fixture
def read(write):
    def read(made, *edits):
        """Each edit is a part of the archive, and a pattern to replace in it."""
        saved, edited = io.BytesIO(), io.BytesIO()
        made.save(saved)
        with zipfile.ZipFile(saved) as before, zipfile.ZipFile(edited, "w") as after:
            for name in before.namelist():
                text = before.read(name).decode()
                for part, old, new in edits:
                    if part == name:
                        text, found = re.subn(old, new, text)
                        assert found
                after.writestr(name, text)
        scenario, notices = import_scenario([write("w.xlsx", edited.getvalue())])
        return scenario, "\n".join(notices)

    return read


def test_numbers_as_ids_read_as_the_sheet_shows_them(read):
    made = book(["id", "cpu"], [7, 1.125], [8.0, 1], [7, 1], [7, 1], ["1.10", 1])
    made.active["A4"].number_format = "000"
    made.active["A5"].number_format = '"pop-"00'
    nodes = read(made)[0].nodes
    assert [node.id for node in nodes] == ["7", "8", "007", "pop-07", "1.10"]
    assert nodes[0].capacity == {"cpu": 1.125}


def test_a_unit_in_a_cells_format_counts(read):
    made = book(["id", "memory (GB)"], ["a", 2], ["b", 2])
    made.active["B3"].number_format = '0 "TB"'
    assert [node.capacity["memory"] for node in read(made)[0].nodes] == [2, 2000]


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("A2", 1.1, "the number 1.1 may not be what was typed"),
        ("A2", date(2025, 1, 2), r"a date or time \(2025-01-02\)"),
        ("C2", date(2025, 5, 1), "a date or time"),
        ("C2", "#REF!", "the error #REF!"),
        ("C2", True, "expected a number"),
        ("C2", "1,500", "--decimal"),
        ("C2", "=2*2", "no saved result"),
        ("B3", '="edge"', "no saved result"),
    ],
)
def test_a_doubtful_cell_is_named(read, cell, value, message):
    made = book()
    made.active[cell] = value
    with pytest.raises(InputError, match=f"w.xlsx: sheet 'Sites', cell {cell}: .*{message}"):
        read(made)


def test_a_formula_gives_its_saved_result_unless_that_is_a_placeholder(read):
    made = book(["id", "cpu"], ["a", "=2*2"])
    blank = r"<v ?/>|<v></v>"
    calculated = ("xl/workbook.xml", 'fullCalcOnLoad="1"', "")
    assert read(made, (SHEET, blank, "<v>4</v>"))[0].nodes[0].capacity == {"cpu": 4}
    assert read(made, (SHEET, blank, "<v>0</v>"), calculated)[0].nodes[0].capacity == {"cpu": 0}
    assert read(made, (SHEET, 'r="B2"', 'r="B2" t="str"'))[0].nodes[0].capacity == "unlimited"
    with pytest.raises(InputError, match="no saved result"):
        read(made, (SHEET, blank, "<v>0</v>"))


def test_what_stands_in_an_unused_column_does_no_harm(read):
    made = book(["id", "cpu", "Built", "Notes"], ["a", 1, date(2020, 1, 1), "=A2"])
    assert "'Built'" in read(made)[1]


def test_cells_merged_down_serve_each_row_and_across_are_an_error(read):
    made = book(["Our sites"], ["id", "tier", "area"], ["a", "edge", "x"], ["b", None, "y"])
    made.active.merge_cells("A1:C1")
    made.active.merge_cells("B3:B4")
    assert [node.tier for node in read(made)[0].nodes] == ["edge", "edge"]
    assert len(read(made, (SHEET, "B3:B4", "B3:B1048576"))[0].nodes) == 2
    with pytest.raises(InputError, match=r"cell C3: .*B3:C3 are merged across"):
        read(made, (SHEET, "B3:B4", "B3:C3"))


def test_a_heading_across_the_table_is_no_row_of_it(read):
    made = book(["id", "cpu"], ["North"], ["a", 1])
    made.active.merge_cells("A2:B2")
    scenario, notices = read(made)
    assert ([node.id for node in scenario.nodes], "row 2 ('North')" in notices) == (["a"], True)


def test_hidden_rows_and_columns_are_read_and_other_sheets_are_not(read):
    made = book()
    made.active.row_dimensions[3].hidden = made.active.column_dimensions["C"].hidden = True
    made.copy_worksheet(made.active).sheet_state = "hidden"
    made.create_sheet("Cover").append(["Network plan", 2025])
    scenario, notices = read(made, (SHEET, 'dimension ref="A1:C3"', 'dimension ref="A1"'))
    assert [node.capacity["cpu"] for node in scenario.nodes] == [4, 8]
    for said in ("hidden too: row 3, column C", "hidden sheets: 'Sites Copy'", "ignored sheet 'Cover'"):
        assert said in notices


def test_sheets_of_one_kind_are_joined_and_a_fault_names_its_own(read):
    made = book()
    more = made.create_sheet("More sites")
    more.append(["cpu", "id"])
    more.append([1, "a"])
    with pytest.raises(InputError, match=r"sheet 'More sites', cell B2, .*sheet 'Sites', cell A2 has it too"):
        read(made)


def test_a_broken_old_or_huge_workbook_is_refused(read, write, monkeypatch):
    with pytest.raises(InputError, match="not a valid workbook"):
        read(book(), (SHEET, "</sheetData>", ""))
    with pytest.raises(InputError, match="not a valid workbook"):
        import_scenario([write("cut.xlsx", b"PK\x03\x04 and no more")])
    with pytest.raises(InputError, match=r"save this workbook as \.xlsx"):
        import_scenario([write("old.xls", b"\xd0\xcf\x11\xe0\xa1\xb1")])
    monkeypatch.setattr(workbook, "MAX_UNPACKED", 1000)
    with pytest.raises(InputError, match="more than the limit"):
        read(book())


@pytest.mark.parametrize(("value", "shown"), [(0.5, "0%"), (0.5, "0.00%"), (50, "General"), (50, '0"%"')])
def test_a_percentage_is_divided_by_a_hundred_once(read, value, shown):
    made = book()
    functions = made.create_sheet("functions")
    functions.append(["id", "Scale (%)"])
    functions.append(["codec", value])
    functions["B2"].number_format = shown
    assert read(made)[0].functions[0].scale == 0.5


@pytest.mark.parametrize(
    ("header", "shown", "memory"),
    [
        ("memory", '#,##0 "MB"', 0.5),
        ("memory (MB)", "#,##0.00", 0.5),
        ("memory", '0.0, "GB"', None),
        ("memory (GB)", "#,##0.0,", None),
        ("memory", '[>=1000]0 "TB";0 "GB"', None),
    ],
)
def test_a_format_that_rescales_a_figure_is_not_guessed_at(read, header, shown, memory):
    made = book(["site", header], ["a", 500])
    made.active["B2"].number_format = shown
    if memory:
        assert read(made)[0].nodes[0].capacity == {"memory": memory}
    else:
        with pytest.raises(InputError, match=r"cell B2.*holds 500.*unit in doubt"):
            read(made)


@pytest.mark.parametrize(
    ("value", "shown", "bandwidth"),
    [
        (10, r"0\G", 10_000),
        (10, '0" GbE"', 10_000),
        (10, 'General" Gbit/s";[Red]General', 10_000),
        (16, '"STM-"0', 2488.32),
        (10, r"_-* #,##0.00_-;\-* #,##0.00_-", 10),
        (10, "[$-409]0.00E+00", 10),
        (10, '0" waves"', "unknown unit 'waves'"),
        (0.64, "0%", "expected a number, not '64%'"),
    ],
)
def test_a_figure_is_read_as_its_format_shows_it(read, value, shown, bandwidth):
    made = book()
    links = made.create_sheet("Links")
    links.append(["from", "to", "capacity"])
    links.append(["a", "b", value])
    links["C2"].number_format = shown
    if isinstance(bandwidth, str):
        with pytest.raises(InputError, match=f"cell C2: .*{bandwidth}"):
            read(made)
    else:
        assert read(made)[0].links[0].bandwidth == bandwidth


def test_currencies_in_formats_must_agree(read):
    made = book(["site", "cpu", "cpu price"], ["a", 1, 2], ["b", 1, 3])
    made.active["C2"].number_format = r"#,##0.00\ [$€-407]"
    assert read(made)[0].nodes[0].price == {"cpu": 2}
    made.active["C3"].number_format = r"_(\$* #,##0_);_(\$* \(#,##0\);_(\$* \-_);_(@_)"
    with pytest.raises(InputError, match=r"cell C3: this is in \$, but .* has €"):
        read(made)


def test_a_merged_heading_belongs_to_each_column_under_it(read):
    made = book(
        ["Site", "Price", None, "Capacity"], [None, "vCPU", "RAM", "vCPU", "RAM (TB)"], ["a", 1, 2, 3, 4]
    )
    for area in ("A1:A2", "B1:C1", "D1:E1"):
        made.active.merge_cells(area)
    (node,) = read(made)[0].nodes
    assert (node.price, node.capacity) == ({"cpu": 1, "memory": 2}, {"cpu": 3, "memory": 4000})


def test_a_struck_row_is_left_out_and_a_struck_figure_is_an_error(read):
    made = book()
    made.active["C3"].font = Font(strike=True)
    with pytest.raises(InputError, match="cell C3: the cell is struck through"):
        read(made)
    made.active["A3"].font = Font(strike=True)
    scenario, notices = read(made)
    assert (len(scenario.nodes), "struck through: row 3 ('b')" in notices) == (1, True)


def test_a_row_that_sums_its_column_is_a_total_whatever_its_label(read):
    made = book(["site", "cpu"], ["a", 1], ["b", 2], ["Benelux", "=SUM(B2:B3)"])
    assert [node.id for node in read(made)[0].nodes] == ["a", "b"]


@pytest.mark.parametrize(
    ("name", "count", "notice"),
    [("Links (old)", 1, "an earlier version"), ("Links 2027", 2, "same ends as in sheet 'Links' (b-a)")],
)
def test_a_second_version_of_a_sheet_does_not_double_links_silently(read, name, count, notice):
    made = book()
    for title, ends in (("Links", "ab"), (name, "ba")):
        sheet = made.create_sheet(title)
        sheet.append(["from", "to", "capacity"])
        sheet.append([*ends, 10])
    scenario, notices = read(made)
    assert (len(scenario.links), notice in notices) == (count, True)


def test_a_figure_corrected_inside_its_cell_is_not_joined_to_the_old_one():
    """Saved by LibreOffice. The cell shows 10, struck through, and then 100."""
    with pytest.raises(InputError, match="sheet 'Links', cell C2: the cell is struck through"):
        import_scenario([Path(__file__).with_name("corrected.xlsx")])
