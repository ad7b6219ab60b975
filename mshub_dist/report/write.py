"""Writes a report in the form that its file name asks for."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from mshub_dist.problem.errors import InputError
from mshub_dist.problem.result import RunResult
from mshub_dist.report.csv_table import write_csv
from mshub_dist.report.tables import find_table


def write_report(result: RunResult, out: str | os.PathLike[str], table: str | None = None) -> Path:
    if "://" in str(out):
        raise InputError(f"{out}: a report is written to a local file, not to a URL")
    path = Path(out).expanduser()
    kind = path.suffix.lower()
    if kind not in (".html", ".htm", ".xlsx", ".csv"):
        raise InputError(
            f"{path}: the name must end in .html (a page), .xlsx (all tables) or .csv (one table)"
        )
    if table is not None and kind != ".csv":
        raise InputError(f"{path}: --table chooses the table of a .csv file; it has no meaning for {kind}")
    chosen = find_table("plan" if table is None else table)
    if kind == ".csv" and chosen.of_plan and result.plan is None:
        raise InputError(
            f"{path}: the run has no plan, so its only tables are summary and progress (--table)"
        )

    # An earlier report stays whole until the new one is complete.
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        if kind == ".csv":
            write_csv(draft, chosen.columns, chosen.rows(result))
        elif kind == ".xlsx":
            from mshub_dist.report.workbook import write_workbook

            write_workbook(result, draft)
        else:
            from mshub_dist.report.pages.page import render_page

            draft.write_text(render_page(result), encoding="utf-8", errors="replace", newline="\n")
        draft.replace(path)
    except FileExistsError:
        raise InputError(f"{path}: cannot be written: {path.parent} is a file, not a folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return path
