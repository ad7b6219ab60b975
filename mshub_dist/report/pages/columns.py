"""The geometry of a column chart by year, as percentages of its height. It needs no script."""

from dataclasses import dataclass
from typing import NamedTuple

from mshub_dist.report.figures.cash import Yearly

MOST_LABELS = 6


class Column(NamedTuple):
    year: int
    value: float
    top: float  # of the bar; it and the next two are heights on the chart
    low: float
    high: float
    is_labelled: bool


@dataclass(frozen=True)
class Chart:
    columns: list[Column]
    zero: float
    lowest: float  # the amounts at its edges
    highest: float


def column_chart(amounts: Yearly) -> Chart:
    lowest, highest = min(0.0, float(amounts.lowest.min())), max(0.0, float(amounts.highest.max()))

    def height(value: float) -> float:
        return round(100 * (value - lowest) / (highest - lowest or 1), 2)

    rows = list(zip(amounts.expected.tolist(), amounts.lowest.tolist(), amounts.highest.tolist()))
    every = -(-len(rows) // MOST_LABELS)
    columns = [
        Column(year, value, height(value), height(low), height(high), year % every == 0)
        for year, (value, low, high) in enumerate(rows)
    ]
    return Chart(columns, height(0), lowest, highest)
