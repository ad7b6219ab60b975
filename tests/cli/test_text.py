import pytest

from mshub_dist.cli import text


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("\x1b[2JLyon", "\\x1b[2JLyon"),
        ("two\nlines\r\t", "two\\nlines\\r\\t"),
        ("\x9b1m \u202eright to left", "\\x9b1m \\u202eright to left"),
        ("half \udcff", "half \\udcff"),
        ("[bold]İzmir[/] 東京", "[bold]İzmir[/] 東京"),
    ],
)
def test_a_name_is_shown_and_never_obeyed(name, shown):
    assert text.clean(name) == shown


@pytest.mark.parametrize(
    ("value", "shown"),
    [(None, "-"), (0.0, "0"), (1234567.891, "1,234,567.89"), (1.23456789, "1.23457"), (3.53e-7, "3.53e-07")],
)
def test_amounts_keep_their_digits_in_any_unit(value, shown):
    assert text.number(value) == shown


def test_a_small_gap_does_not_read_as_none():
    assert [text.percent(share) for share in (0.0, 2e-6, 0.0123)] == ["0.00%", "0.0002%", "1.23%"]


def test_durations():
    shown = [text.duration(seconds) for seconds in (1.26, 59.99, 125, 7260)]
    assert shown == ["1.3 s", "1 min 00 s", "2 min 05 s", "2 h 01 min"]


def test_columns_allow_for_wide_letters():
    assert text.table(("hub", "n"), [("東京", 1), ("Oslo", 22)], right=(1,)).split("\n") == [
        "  hub    n",
        "  東京   1",
        "  Oslo  22",
    ]
