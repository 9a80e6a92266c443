import pytest
from defusedxml import ElementTree

from chainplan.model import InputError
from chainplan.report.figures import Line, Panel, Point, draw, save_figure

RISING = Line("rising", [Point(2, 5, 4, 7), Point(1, 3, 2, 4)])
FLAT = Line("flat", [Point(1, 1), Point(2, 1)])


def looks(line):
    return line.get_color(), line.get_marker()


def test_means_are_joined_in_order_and_intervals_become_whiskers():
    (axes,) = draw("Title", [Panel("Cost", "Size", [RISING])]).axes
    assert axes.lines[0].get_xydata().tolist() == [[1, 3], [2, 5]]
    assert [each.tolist() for each in axes.collections[0].get_segments()] == [
        [[1, 2], [1, 4]],
        [[2, 4], [2, 7]],
    ]


def test_a_long_series_gets_a_band_that_spans_its_intervals():
    line = Line("long", [Point(x, 10, 8, 13) for x in range(50)])
    (axes,) = draw("Title", [Panel("Cost", "Slot", [line])]).axes
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {8, 13}


def test_a_label_looks_the_same_in_every_panel_and_differs_by_more_than_colour():
    figure = draw("Title", [Panel("A", "x", [RISING, FLAT]), Panel("B", "x", [FLAT])])
    (rising, flat), (flat_again,) = (map(looks, axes.lines) for axes in figure.axes)
    assert flat == flat_again
    assert rising[0] != flat[0] and rising[1] != flat[1]
    assert [text.get_text() for text in figure.legends[0].texts] == ["rising", "flat"]


def test_a_share_is_not_drawn_far_outside_its_range():
    (axes,) = draw("Title", [Panel("Placed", "x", [Line("a", [Point(1, 0.5, -2, 3)])], "percent")]).axes
    bottom, top = axes.get_ylim()
    assert -0.1 < bottom < 0 and 1 < top < 1.1
    assert axes.yaxis.get_major_formatter()(0.125) == "12.5%"


def test_the_same_numbers_give_the_same_file_and_text_stays_text(tmp_path):
    panels = [Panel(r"$\nonsense{$", "x", [Line("<script>", FLAT.points)], "log"), Panel("Empty", "x", [])]
    for name in ("one.svg", "two.svg"):
        save_figure(tmp_path / name, "A & B --> C", panels)
    assert (tmp_path / "one.svg").read_bytes() == (tmp_path / "two.svg").read_bytes()
    assert not [each for each in ElementTree.parse(tmp_path / "one.svg").iter() if "script" in each.tag]


def test_a_missing_folder_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="cannot write it"):
        save_figure(tmp_path / "absent" / "figure.png", "Title", [Panel("A", "x", [FLAT])])
