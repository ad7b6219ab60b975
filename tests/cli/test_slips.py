"""Mistakes that are easy to make get a message that names them."""

import pytest

from mshub_dist import InputError, read_network, read_study, solve
from tests.solving import CASES


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("discount_rate = 5", r"discount_rate is 5.*0\.05 is 5%"),
        ("branches = [{ demand_growth = 30 }]", r"demand_growth is 30.*0\.05 is 5% up"),
        ("existing = { Köln = 1 }", "needs quotes"),
    ],
)
def test_slips_in_a_study(line, message, tmp_path):
    (tmp_path / "study.toml").write_text(f"format = 1\nmax_hubs = 2\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_study(tmp_path / "study.toml")


def test_an_unclear_decimal_mark_is_named_before_the_doubt_that_it_causes(tmp_path):
    rows = ["Von;Nach;Menge;Entfernung", "A;B;1.200;575", "B;A;900;575", "A;C;2.500;570", "C;B;300;585"]
    (tmp_path / "list.csv").write_text("\n".join(rows))
    with pytest.raises(InputError) as caught:
        read_network(tmp_path / "list.csv")
    assert "--decimal" in caught.value.faults[0]


def test_resuming_is_not_advised_for_a_run_of_another_instance(tmp_path):
    solve(CASES / "myopic-trap", tmp_path / "run", workers=1)
    with pytest.raises(InputError, match="mshub resume"):
        solve(CASES / "myopic-trap", tmp_path / "run", workers=1)
    with pytest.raises(InputError, match="another instance") as caught:
        solve(CASES / "plain", tmp_path / "run", workers=1)
    assert "resume" not in str(caught.value).replace(str(tmp_path), "")
