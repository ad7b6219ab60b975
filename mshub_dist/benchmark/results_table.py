"""A benchmark as CSV and as Markdown."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import asdict, fields

from mshub_dist.benchmark.record import Benchmark, Row
from mshub_dist.problem.result import relative_gap
from mshub_dist.report.csv_table import as_text
from mshub_dist.runs.flags import flags

CSV_FILE = "results.csv"
MARKDOWN_FILE = "results.md"


def as_csv(benchmark: Benchmark) -> str:
    """Every row carries the options and the machine, so that several benchmarks can be joined."""
    shared = {
        "asked_gap" if name == "gap" else name: value for name, value in asdict(benchmark.conditions).items()
    }
    shared |= asdict(benchmark.machine)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*(column.name for column in fields(Row)), "gap_to_best_bound", *shared])
    for row in benchmark.rows:
        cells = asdict(row) | {"instance": as_text(row.instance)}
        writer.writerow([*cells.values(), _gap_to_best_bound(benchmark, row), *shared.values()])
    return text.getvalue()


def as_markdown(benchmark: Benchmark) -> str:
    machine = benchmark.machine
    return "\n\n".join(
        [
            _runs(benchmark),
            _totals(benchmark),
            "The serial share is the part of a one-worker run in which no task runs. The speed-ups over one "
            "worker are simulated from each run's tasks, with a cost for the messages to shards alone.",
            _scaling(benchmark),
            f"Options: `{' '.join(flags(**asdict(benchmark.conditions)))}`. Times are for the whole command. "
            f"Memory is the largest sampled sum of {machine.memory_measure} over the command's processes.",
            f"{machine.processor}, {machine.cores} cores, {machine.memory_gib} GiB, {machine.system}. "
            f"{machine.versions}.\n",
        ]
    )


def _gap_to_best_bound(benchmark: Benchmark, row: Row) -> float | None:
    """A heuristic proves no bound of its own, so it is judged by the best that any method proved."""
    bounds = [other.lower_bound for other in benchmark.rows if other.instance == row.instance]
    return relative_gap(row.cost, max((bound for bound in bounds if bound is not None), default=None))


def _runs(benchmark: Benchmark) -> str:
    header = ["instance", "method", "status", "cost", "bound", "gap", "gap to best bound"]
    rows = [
        [
            row.instance,
            row.method,
            row.status + ", time limit" * (row.stop_reason == "time_limit"),
            _amount(row.cost),
            _amount(row.lower_bound),
            _cell(row.gap, ".2%"),
            _cell(_gap_to_best_bound(benchmark, row), ".2%"),
            _cell(row.wall_seconds, ".1f"),
            _cell(row.first_plan_seconds, ".1f"),
            _cell(row.peak_memory_mb, ".0f"),
        ]
        for row in benchmark.rows
    ]
    return _markdown([*header, "wall s", "first plan s", "peak MB"], rows, left=3)


def _totals(benchmark: Benchmark) -> str:
    lines = []
    for method in dict.fromkeys(row.method for row in benchmark.rows):
        rows = [row for row in benchmark.rows if row.method == method]
        gaps = [gap for row in rows if (gap := _gap_to_best_bound(benchmark, row)) is not None]
        lines.append(
            [
                method,
                str(len(rows)),
                str(sum(row.cost is not None for row in rows)),
                str(sum(row.status == "optimal" for row in rows)),
                f"{sum(gaps) / len(gaps):.2%}" + f" (of {len(gaps)})" * (len(gaps) < len(rows))
                if gaps
                else "-",
                f"{sum(row.wall_seconds for row in rows):.1f}",
                f"{max(row.wall_seconds for row in rows):.1f}",
                f"{max(row.peak_memory_mb for row in rows):.0f}",
            ]
        )
    header = [
        "method",
        "runs",
        "plans",
        "proven",
        "mean gap to best bound",
        "total s",
        "longest s",
        "peak MB",
    ]
    return _markdown(header, lines, left=1)


def _scaling(benchmark: Benchmark) -> str:
    rows = [
        [
            row.instance,
            row.method,
            _cell(row.serial_share, ".1%"),
            _cell(row.simulated_speed_up_8, ".1f"),
            _cell(row.simulated_speed_up_64, ".1f"),
            _cell(row.simulated_speed_up_512, ".1f"),
        ]
        for row in benchmark.rows
    ]
    return _markdown(["instance", "method", "serial share", "8 workers", "64", "512"], rows, left=2)


def _amount(value: float | None) -> str:
    return _cell(value, ",.0f" if value and value >= 1e6 else ",.7g")


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def _markdown(header: Sequence[str], rows: Sequence[Sequence[str]], left: int) -> str:
    """The first `left` columns are flush left, and hold names."""
    lines = [header, *([_literal(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines)]
    rule = ["-" * width if column < left else "-" * (width - 1) + ":" for column, width in enumerate(widths)]

    def line(cells: Sequence[str]) -> str:
        padded = (f"{cell:{'<' if at < left else '>'}{widths[at]}}" for at, cell in enumerate(cells))
        return "| " + " | ".join(padded) + " |"

    return "\n".join(map(line, [header, rule, *lines[1:]]))


def _literal(cell: str) -> str:
    return re.sub(r"([\\|*`<\[&])", r"\\\1", " ".join(cell.split()))
