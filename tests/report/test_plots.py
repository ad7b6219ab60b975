import io
import sys

import pytest
from matplotlib.figure import Figure

from mshub_dist.problem.errors import InputError, MshubError
from mshub_dist.report.plots import KINDS
from tests.report.examples import ODD_NAMES, of_size, on_paper, without_plan


def drawn(result, kind, **options):
    figure = Figure()
    ax = result.plot(kind, ax=figure.subplots(), **options)
    figure.savefig(io.BytesIO(), format="svg")
    return ax


def texts(ax):
    return {text.get_text() for text in ax.texts}


def test_the_map_shows_the_chosen_tree_node():
    assert texts(drawn(on_paper(), "map")) == {"A", "B (2)", "C", "D", "E"}
    assert "D (1)" in texts(drawn(on_paper(), "map", tree_node="up", scenario="busy"))


def test_the_plots_show_the_plan_s_figures():
    result = on_paper()
    assert {"B +1", "D +1"} <= texts(drawn(result, "tree"))
    assert "50%, peak 80%" in texts(drawn(result, "utilisation"))
    assert [bar.get_x() + bar.get_width() for bar in drawn(result, "costs").patches[-2:]] == [125, 224]
    ends = [tuple(line.get_xydata()[-1]) for line in drawn(result, "progress").lines]
    assert ends == [(2.5, result.cost), (2.5, result.lower_bound)]


@pytest.mark.parametrize("kind", KINDS)
def test_every_plot_takes_odd_names_and_a_tree_of_one_node(kind):
    names = ("$\\x$", "$\\y$", "$\\z$", "$\\w$", "_v")  # none of these would parse as mathematics
    assert drawn(on_paper(names, names[:3], names[2:4]), kind).has_data()
    assert drawn(of_size(5, 1, 1), kind).has_data()


def test_bad_choices_are_explained():
    with pytest.raises(InputError, match=r"no tree node 'Up'.*'up'"):
        on_paper().plot(tree_node="Up")
    with pytest.raises(InputError, match="The plots are map"):
        on_paper().plot("pie")
    with pytest.raises(InputError, match="no plan"):
        without_plan("no_plan", "time_limit").plot()


def test_missing_matplotlib_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(MshubError, match="pip install matplotlib"):
        on_paper().plot()


def test_a_notebook_shows_the_decision_with_names_as_text():
    shown = on_paper(ODD_NAMES)._repr_html_()
    assert "Expand <bdi>&lt;/script&gt;&lt;b id=odd&gt;" in shown
    assert "<b id=odd>" not in shown
    assert "0.43%" in shown
