"""A business case small enough to work out by hand.

10 parcels a day go from A to B, on 100 days a year, at 0.01 for a parcel and a km. There are two stages
of two years, discounted by 1, 0.8, 0.64 and 0.512. Then demand is 4 times as high (0.4) or a quarter (0.6).

    by way of   km   a year   running   to open     2030   2031   2032 and 2033: up, down   present value
    Old        300    3,000       500    stands    3,500  3,500          12,500  1,250          12,924
    New        100    1,000       300     4,600    6,300  1,300           4,300    550           9,701.6
    Mid        160    1,600       300     3,600    5,900  1,900           6,700    700          10,991.2

Closing Old costs 400, which the last two rows include. Waiting for the branch is dearer than either.
"""

from dataclasses import replace

import numpy as np

from mshub_dist import Branch, Network, Study, generate

NAMES = ("A", "B", "Old", "New", "Mid")
KILOMETRES = np.array(
    [[0, 100, 150, 40, 80], [100, 0, 150, 60, 80], [150, 150, 0, 200, 200],
     [40, 60, 200, 0, 90], [80, 80, 200, 90, 0]],
    dtype=float,
)  # fmt: skip


def network(names=NAMES):
    flows = np.zeros((5, 5))
    flows[0, 1] = 10
    return Network(name="by hand", nodes=tuple(names), flows=flows, distances=KILOMETRES)


def study(names=NAMES, **changes):
    old, new, mid = names[2:]
    stated = Study(
        days_per_year=100, years_per_stage=2, annual_discount_rate=0.25, first_year=2030, currency="EUR",
        flow_unit="parcels", stages=2,
        branches=(
            Branch(name="up", probability=0.4, annual_demand_growth=1),
            Branch(name="down", probability=0.6, annual_demand_growth=-0.5),
        ),
        candidates=(old, new, mid), existing={old: 1}, max_hubs=2, max_modules=2, module_capacity=100,
        repeat_expansions=True, build_cost={old: 9000, new: 4000, mid: 3000}, initial_module_cost=600,
        extra_module_cost=700, running_cost={"default": 300, old: 500}, closing_cost={old: 400}, rate=0.01,
    )  # fmt: skip
    return replace(stated, **changes)


def instance(names=NAMES, **changes):
    return generate(network(names), study(names, **changes))
