"""How much a report shows, and what it finds worth a remark. None of it changes a figure."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReportTuning:
    paths_listed: int = 10  # paths of the tree; of more, a few stand for the rest
    scenarios_listed: int = 200  # rows in a page's table of scenarios
    delivery_bands: int = 8  # round steps of time; at most 20, since times are summed to two digits
    years_labelled: int = 6  # labels under a chart by year
    sheet_rows: int = 250_000  # a sheet holds a million, but takes minutes to write and open long before
    links_in_page: int = 400_000  # at about 14 bytes each, the page stays small enough to mail
    maps_in_page: int = 400  # of a large plan, though each tree node has at least one
    frame_rows: int = 500_000  # that are Python objects at one time, on their way into a data frame
    links_in_map: int = 1_500  # so that a map is quick to draw
    outline_points: int = 16_000  # of coasts, lakes and borders, at about 4 bytes each in the page
    least_km_with_land: float = 100  # across the network; a coast can be off by a few km
    full: float = 0.99  # share of its working capacity from which a hub runs full
    nearly_empty: float = 0.25  # mean utilisation in a stage below which a hub runs nearly empty


REPORT = ReportTuning()
