"""The page in a real browser."""

from dataclasses import replace

import numpy as np
import pytest

from mshub_dist import Alternative, Range, solve
from mshub_dist.problem.plan import Plan, Routes
from mshub_dist.report.pages import page_data
from mshub_dist.report.tuning import ReportTuning
from mshub_dist.verifier.costs import mean_costs, tree_node_costs
from tests.carrier import carrier
from tests.large_plans import treat_as_large
from tests.report.examples import ODD_NAMES, of_size, on_paper, without_plan


def titles(page, selector):
    return page.locator(f"#map {selector} title").all_text_contents()


def chosen(page):
    return page.locator('#tree [aria-selected="true"]').inner_text().split("\n")[0]


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def test_it_opens_with_the_decision_and_the_gap(show):
    page = show(on_paper())
    assert page.inner_text("h1") == "Expand B now"
    assert page.locator(".figures .value").all_inner_texts() == ["12", "149.8", "8.557"]  # of 17.5 units
    assert page.inner_text(".proof").endswith("no other plan saves more than 0.43% of the cost.")
    assert not page.locator("#progress").is_visible()
    page.click("summary")
    assert "Build D with 1 module" in page.inner_text("#schedule")
    assert page.locator("#progress path").count() == 2


@pytest.mark.slow
def test_a_click_on_the_tree_and_a_choice_of_scenario_redraw_the_map(show):
    page = show(on_paper())
    assert (titles(page, ".hub"), titles(page, ".trunks")) == (["B: capacity 20"], [])
    page.get_by_role("treeitem", name="up").click()
    assert titles(page, ".hub") == ["B: capacity 20", "D: capacity 10"]
    assert titles(page, ".trunks") == ["B and D, between hubs: 4"]
    large, small = (float(hub.get_attribute("r")) for hub in page.locator("#map .hub").all())
    assert large**2 == pytest.approx(2 * small**2)

    page.select_option("#scenario", label="busy (25%)")
    assert titles(page, ".trunks") == ["B and D, between hubs: 8"]
    assert "routing costs 65 " in page.inner_text("#details")
    page.uncheck("#show-trunks")
    assert titles(page, ".trunks") == []

    page.locator("#costs").get_by_role("button", name="down").click()
    assert (chosen(page), titles(page, ".nonstop")) == ("down", ["A and C, non-stop: 2"])


@pytest.mark.slow
def test_closures_outages_and_unserved_flow_are_shown(show):
    page = show(solve(carrier(), workers=1, risk_weight=0.5), width=390)
    assert page.inner_text("h1") == "Lease a hub at Rent and close Old now"
    assert "Old closes here" in page.inner_text("#details") and not overflows(page)
    page.locator("#service").get_by_role("button", name="2").first.click()
    page.select_option("#scenario", label="1 (10%)")
    assert "67% is left unserved. Rent has 50% of its capacity." in page.inner_text("#details")


@pytest.mark.slow
def test_the_keyboard_is_enough(show):
    page = show(on_paper())
    visited = []
    page.locator("#futures button").last.focus()
    for key in ("Tab", "ArrowRight", "ArrowDown", "ArrowDown", "ArrowLeft", "End", "ArrowUp"):
        page.keyboard.press(key)
        visited.append(chosen(page))
    assert visited == ["now", "up", "down", "down", "now", "down", "up"]
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    assert titles(page, ".trunks") == ["B and D, between hubs: 8"]


def test_pointing_at_a_node_singles_out_its_links(show):
    page = show(on_paper())
    page.hover('#map [data-node="4"]')
    assert page.text_content("#pointed-at") == "E"
    assert titles(page, "path:not(.faded)") == ["B and E, to and from a hub: 4"]


def test_numbered_nodes_read_as_nodes(show):
    assert show(on_paper("12345")).inner_text("h1") == "Expand Node 2 now"


def test_a_numbered_next_site_reads_as_a_node(show):
    some = Range(1, 2)
    found = Alternative("2", Range(100, 101), some, {"1": 1}, (), next_site="3", next_site_extra_cost=some)
    page = show(replace(on_paper("12345"), alternatives=(found,)))
    assert "the next site, Node 3" in page.inner_text("body")


def test_the_decision_and_the_tables_need_no_script(browser, tmp_path):
    page = browser.new_page(java_script_enabled=False, offline=True)
    page.goto(on_paper().report(tmp_path / "report.html").as_uri())
    assert "Build D with 1 module" in page.inner_text("main")
    assert "need JavaScript" in page.inner_text("footer")
    assert page.is_hidden("#explorer")


@pytest.mark.slow
def test_names_stay_text(show):
    names = ODD_NAMES
    page = show(on_paper(names, names[1:4], names[3:], "</title>" + names[1]))
    page.get_by_role("treeitem").nth(1).click()
    assert page.inner_text("h1") == f"Expand {names[1]} now"
    assert page.title().startswith("</title>" + names[1])
    assert page.locator("#details tbody bdi").all_inner_texts() == [names[1], names[3]]
    assert page.locator("#tree bdi").all_text_contents() == list(names[1:4])
    assert page.locator("#scenario option").all_text_contents() == [f"{names[3]} (75%)", f"{names[4]} (25%)"]
    assert (page.locator("#odd").count(), page.locator("script").count()) == (0, 2)


def test_long_names_do_not_widen_the_page(show):
    names = [letter * 90 for letter in "ABCDE"]
    assert not overflows(show(on_paper(names, names[:3], names[3:], names[0]), width=360))


@pytest.mark.slow
@pytest.mark.parametrize("size", [(2, 1, 1), (100, 2, 2), (8, 6, 3), (5, 2, 40), (5, 15, 1)])
def test_every_shape_fits_a_phone_and_its_last_leaf_can_be_reached(show, size):
    result = of_size(*size)
    tree = result.instance.tree
    page = show(result, width=360)
    for node in tree.path(len(tree) - 1)[1:]:
        page.click(f'#tree [data-tree-node="{node}"]')
    hubs = {result.instance.nodes[hub] for hub in np.flatnonzero(result.plan.modules[-1])}
    assert {title.partition(":")[0] for title in titles(page, ".hub")} == hubs
    assert page.locator("#map circle").count() == size[0]
    assert not overflows(page)


def test_scenarios_left_out_are_owned_up_to(show, monkeypatch):
    treat_as_large(monkeypatch)
    monkeypatch.setattr(page_data, "REPORT", ReportTuning(maps_in_page=1))
    page = show(on_paper())
    assert page.locator("#scenario option").all_inner_texts() == ["busy (25%)"]
    assert "Of the 2 scenarios here, the busiest has a map" in page.inner_text("#left-out")


def test_links_left_out_are_owned_up_to(show, monkeypatch):
    monkeypatch.setattr(page_data, "REPORT", ReportTuning(links_in_map=50))
    page = show(of_size(20, 1, 1, nonstop=1))
    assert page.locator("#map .links path").count() == 50
    assert "50 largest of 190 links" in page.inner_text("#left-out")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "headline", "words", "curves"),
    [
        (("infeasible", "infeasible"), "No plan can meet the demand", "The reason in a sentence.", 0),
        (("no_plan", "time_limit"), "No plan was found", "A plan may still exist", 0),
        (("no_plan", "bound_only", 140.0), "A lower bound, without a plan", "below 140", 1),
    ],
)
def test_runs_without_a_plan(show, run, headline, words, curves):
    page = show(without_plan(*run))
    assert page.inner_text("h1") == headline
    assert words in page.inner_text("header")
    assert (page.locator("#map circle").count(), page.locator("#progress path").count()) == (5, curves)


def test_a_plan_without_a_bound_claims_no_gap(show):
    page = show(replace(on_paper(), status="feasible", stop_reason="finished", lower_bound=None, history=()))
    assert "proved no lower bound" in page.inner_text("header")
    assert "It is proven" not in page.inner_text("body")


@pytest.mark.slow
def test_a_plan_with_no_hub_no_flow_and_no_cost(show):
    result = of_size(3, 5, 2)
    nothing = Routes(*np.zeros((4, 0), dtype=int), np.zeros(0))
    plan = Plan(0 * result.plan.modules, dict.fromkeys(result.plan.routes, nothing))
    costs = mean_costs(result.instance.tree, tree_node_costs(result.instance, plan))
    page = show(replace(result, plan=plan, costs=costs, lower_bound=0.0, history=(), seconds=0.0))
    assert page.inner_text("h1") == "Build nothing now"
    assert "No hub stands here" in page.inner_text("#details")
    assert "nan" not in page.inner_text("body").lower().split()
