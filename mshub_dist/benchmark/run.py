"""Runs each method on each instance as a command of its own, one at a time."""

import os
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from mshub_dist.benchmark import results_table
from mshub_dist.benchmark.instances import Case, choose_instances
from mshub_dist.benchmark.machine import this_machine
from mshub_dist.benchmark.measure import measure
from mshub_dist.benchmark.methods import choose_methods
from mshub_dist.benchmark.record import RECORD_FILE, Benchmark, Conditions, Row, read_record
from mshub_dist.benchmark.scaling import read_scaling
from mshub_dist.executor.resources import Resources
from mshub_dist.inputs.instances.save import save
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.settings import Settings
from mshub_dist.runs.flags import flags, settings_flags
from mshub_dist.runs.folder.parquet import from_parquet
from mshub_dist.runs.folder.run_folder import HISTORY_FILE, SUMMARY_FILE, read_json
from mshub_dist.runs.storage.lock import acquire
from mshub_dist.runs.storage.lock_file import LOCK_FILE
from mshub_dist.runs.storage.store import PARTIAL, LocalStore

ANSWERED = (0, 3, 4)  # the exit statuses of a plan, of proven infeasibility, and of no plan in time
OVERRUN_SHARE, OVERRUN_SECONDS = 0.25, 30.0  # a command is ended when it is past its limit by both together


def run_benchmark(
    instances: Iterable[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    network: str | os.PathLike[str] | None = None,
    methods: Iterable[str] = ("auto",),
    gap: float = Settings.gap,
    time_limit: float | None = None,
    workers: int | None = None,
    seed: int = Settings.seed,
    memory_limit: int | None = None,
    solver: str = Settings.solver,
    executions: int | None = None,
    overwrite: bool = False,
    on_line: Callable[[str], None] = lambda line: None,
) -> Benchmark:
    """Measures what the folder `out` lacks, and writes its tables again after every run.

    A run that failed or was interrupted starts afresh next time, since only a whole command can be timed.
    """
    Resources(time.monotonic(), time_limit, workers)  # checks them
    shared = Settings(gap=gap, solver=solver, seed=seed, memory_limit=memory_limit)
    chosen = choose_methods([methods] if isinstance(methods, str) else methods, shared, executions)
    cases = choose_instances([instances] if isinstance(instances, str | os.PathLike) else instances, network)
    conditions = Conditions(gap, time_limit, workers, seed, memory_limit, solver, executions)
    asked = Benchmark(conditions, this_machine(), {case.name: case.fingerprint for case in cases})
    folder = Path(out).expanduser()
    store = LocalStore(folder)
    _carried_on(folder, asked, overwrite)  # a refusal leaves nothing behind, not even the lock
    with closing(acquire(store)):
        benchmark = _carried_on(folder, asked, overwrite)
        _write(store, benchmark)
        pairs = [(case, method) for case in cases for method in chosen]
        for number, (case, method) in enumerate(pairs, start=1):
            earlier = benchmark.find(case.name, method)
            if earlier is not None and earlier.status != "failed":
                continue
            on_line(f"[{number}/{len(pairs)}] {case.name}, {method}")
            row = _solve(folder, case, method, chosen[method], conditions)
            benchmark.put(row)
            _write(store, benchmark)
            gap_text = "" if row.gap is None else f", gap {row.gap:.2%}"
            on_line(f"    {row.status}{gap_text}, {row.wall_seconds:.1f} s, {row.peak_memory_mb:.0f} MB")
            if row.status == "failed":
                on_line(f"    {row.stop_reason}")
    return benchmark


def _carried_on(folder: Path, asked: Benchmark, overwrite: bool) -> Benchmark:
    if not (folder / RECORD_FILE).exists():
        if set(LocalStore(folder).names()) - {LOCK_FILE, RECORD_FILE + PARTIAL}:
            raise InputError(f"{folder} holds other things than a benchmark; choose another --out")
        return asked
    earlier = read_record(folder / RECORD_FILE)
    if overwrite or all(row.status == "failed" for row in earlier.rows):
        return asked
    if differences := earlier.differences(asked):
        raise InputError(
            f"{folder} holds a benchmark that this one cannot continue: {'; '.join(differences)}. "
            "Choose another --out, or start afresh with --overwrite"
        )
    return replace(earlier, fingerprints=earlier.fingerprints | asked.fingerprints)


def _write(store: LocalStore, benchmark: Benchmark) -> None:
    texts = {
        results_table.CSV_FILE: results_table.as_csv(benchmark),
        results_table.MARKDOWN_FILE: results_table.as_markdown(benchmark),
    }
    files = {name: text.encode(errors="backslashreplace") for name, text in texts.items()}
    store.write({RECORD_FILE: benchmark.to_json(), **files})


def _solve(folder: Path, case: Case, method: str, settings: Settings, conditions: Conditions) -> Row:
    path = case.path or folder.absolute() / "instances" / case.name
    if case.path is None:
        save(case.instance, path, overwrite=True)
    run = folder / "runs" / case.name / method
    run.parent.mkdir(parents=True, exist_ok=True)
    log, limit = run.with_name(f"{method}.log"), conditions.time_limit
    command = [sys.executable, "-m", "mshub_dist", "solve", str(path), *settings_flags(settings)]
    command += flags(out=run, overwrite=True, time_limit=limit, workers=conditions.workers)
    measured = measure(command, log, None if limit is None else limit * (1 + OVERRUN_SHARE) + OVERRUN_SECONDS)

    row = Row(case.name, method, "overran", "time_limit", measured.seconds, measured.peak_bytes / 1e6)
    if measured.overran:
        return row
    summary = read_json(LocalStore(run), SUMMARY_FILE) if measured.exit_status in ANSWERED else None
    if summary is None:
        last_line = log.read_text(errors="replace").strip().rpartition("\n")[2]
        return replace(row, status="failed", stop_reason=f"exit status {measured.exit_status}: {last_line}")
    history = from_parquet((run / HISTORY_FILE).read_bytes()).to_pylist()
    scaling = read_scaling(run)
    return replace(
        row,
        status=summary["status"],
        stop_reason=summary["stop_reason"],
        cost=summary["cost"],
        lower_bound=summary["lower_bound"],
        gap=summary["gap"],
        first_plan_seconds=next((state["seconds"] for state in history if state["cost"] is not None), None),
        serial_share=scaling.serial_share,
        simulated_speed_up_8=scaling.speed_up(8),
        simulated_speed_up_64=scaling.speed_up(64),
        simulated_speed_up_512=scaling.speed_up(512),
    )
