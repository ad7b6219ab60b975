"""Everything that is known about blocks. It is true of the instance, whichever submodel found it."""

import math
from dataclasses import dataclass, field, replace
from operator import le

import numpy as np

from mshub_dist.arrays import Arrays, Floats, Ints
from mshub_dist.decompose.blocks import NO_HUB, Blocks, Hubs
from mshub_dist.decompose.facts import LINEAR, Block, Finding, pack_findings, unpack_findings

CASE, CONSTANT = 0, 1  # a cut's first columns; the prices, fees and modules of its hubs follow
MOST_CUTS = 40  # for each case; older ones are forgotten, since they can be found again

Key = tuple[int, Hubs]  # the first case of a tree node, and its hubs


@dataclass(frozen=True, eq=False)
class Dossier:
    """The cuts and findings for one hub set in the cases of one tree node. It is replaced, never changed."""

    cuts: Floats
    findings: tuple[Finding, ...] = ()

    @property
    def width(self) -> int:
        return (self.cuts.shape[1] - 2) // 3

    def part(self, number: int) -> Floats:
        return self.cuts[:, 2 + number * self.width : 2 + (number + 1) * self.width]

    def bounds(self, blocks: Blocks, cases: Ints, modules: Floats) -> Floats:
        """Lower bounds by [case, column of `modules`]; infinite where no routing exists."""
        bounds = np.zeros((len(cases), modules.shape[1]))
        values = self.cuts[:, CONSTANT, None] - self.part(0) @ modules
        starts, ends = (np.searchsorted(self.cuts[:, CASE], cases, side) for side in ("left", "right"))
        for row, (start, end) in enumerate(zip(starts.tolist(), ends.tolist())):
            if start < end:
                np.maximum.reduce(values[start:end], axis=0, initial=0, out=bounds[row])
        rows = dict(zip(cases.tolist(), bounds)) if self.findings else {}
        for finding in self.findings:
            if (known := rows.get(finding.block.case)) is not None:
                fewer = (modules <= np.array(finding.block.modules)[:, None]).all(axis=0)
                np.maximum(known, finding.bound, out=known, where=fewer)
        bounds[bounds >= blocks.ceiling[cases, None]] = np.inf
        return bounds

    def best_cuts(self, cases: Ints, modules: Floats) -> tuple[Ints, np.ndarray]:
        """For each case: its highest cut at `modules` (or -1), and whether that is already tight."""
        if not len(self.cuts):
            return np.full(len(cases), -1), np.zeros(len(cases), dtype=bool)
        prices, priced_at = self.part(0), self.part(2)
        own = self.cuts[:, CASE] == cases[:, None]
        values = np.where(own, self.cuts[:, CONSTANT] - prices @ modules, -np.inf)
        # Prices stay optimal when modules are added where they were already free.
        optimal = ((modules == priced_at) | ((prices == 0) & (modules >= priced_at))).all(axis=1)
        return np.where(own.any(axis=1), values.argmax(axis=1), -1), (own & optimal).any(axis=1)

    def routing(self, block: Block) -> Finding | None:
        """The cheapest known routing that fits the block."""
        fitting = [
            finding
            for finding in self.findings
            if finding.block.case == block.case
            and finding.routes is not None
            and all(map(le, finding.needs, block.modules))
        ]
        return min(fitting, key=lambda finding: finding.cost, default=None)

    def effort(self, block: Block) -> int:
        return max(
            (finding.effort for finding in self.findings if finding.block == block), default=LINEAR - 1
        )


@dataclass
class Knowledge:
    first_case: Ints  # by case: the first case of the same tree nodes
    dossiers: dict[Key, Dossier] = field(default_factory=dict)

    @classmethod
    def empty(cls, blocks: Blocks) -> "Knowledge":
        firsts = np.unique(blocks.first_case)
        return cls(firsts[np.searchsorted(firsts, np.arange(len(blocks.scenario)), "right") - 1])

    def dossier(self, case: int, hubs: Hubs) -> Dossier:
        known = self.dossiers.get((int(self.first_case[case]), hubs))
        return Dossier(np.empty((0, 2 + 3 * len(hubs)))) if known is None else known

    def copy(self) -> "Knowledge":
        return Knowledge(self.first_case, dict(self.dossiers))

    def add_cuts(self, hubs: Hubs, cuts: Floats) -> None:
        """Add rows, laid out as in a dossier, for cases of one tree node."""
        case = int(cuts[0, CASE])
        dossier = self.dossier(case, hubs)
        merged = np.concatenate([dossier.cuts, cuts])
        merged = merged[np.argsort(merged[:, CASE], kind="stable")]
        if len(merged) > MOST_CUTS:
            ends = np.searchsorted(merged[:, CASE], merged[:, CASE], "right")
            merged = merged[ends - np.arange(len(merged)) <= MOST_CUTS]
        self.dossiers[int(self.first_case[case]), hubs] = Dossier(merged, dossier.findings)

    def add_finding(self, finding: Finding) -> None:
        case, hubs = finding.block.case, finding.block.hubs
        if finding.cut[0] > 0:
            not_priced = np.full(len(hubs), math.inf)
            self.add_cuts(hubs, np.concatenate([[case], finding.cut, np.zeros(len(hubs)), not_priced])[None])
        dossier = self.dossier(case, hubs)
        self.dossiers[int(self.first_case[case]), hubs] = replace(
            dossier, findings=(*dossier.findings, finding)
        )

    def news(self, earlier: "Knowledge", sets: set[Hubs], width: int) -> Arrays:
        """What was learned about these hub sets since `earlier`, packed for `absorb`."""
        findings, hubs, cuts = list[Finding](), [], []
        for (case, open_hubs), dossier in self.dossiers.items():
            if open_hubs in sets and dossier is not (old := earlier.dossiers.get((case, open_hubs))):
                findings += dossier.findings[len(old.findings) if old else 0 :]
                seen = set(map(bytes, old.cuts)) if old else set()
                new = dossier.cuts[[bytes(cut) not in seen for cut in dossier.cuts]]
                new = new[np.isfinite(new).all(axis=1)]  # the cuts of findings travel with them
                hubs.append((len(new), *open_hubs, *[NO_HUB] * (width - len(open_hubs))))
                cuts.append(new.ravel())
        return {
            "cut_sets": np.array(hubs, dtype=np.int64).reshape(-1, 1 + width),
            "cuts": np.concatenate([np.empty(0), *cuts]),
            **pack_findings(findings),
        }

    def absorb(self, news: Arrays) -> None:
        end = 0
        for count, *padded in news["cut_sets"].tolist():
            hubs = tuple(hub for hub in padded if hub != NO_HUB)
            if count:
                self.add_cuts(
                    hubs, news["cuts"][end : (end := end + count * (2 + 3 * len(hubs)))].reshape(count, -1)
                )
        for finding in unpack_findings(news):
            self.add_finding(finding)
