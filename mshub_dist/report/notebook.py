"""Data frames, and the optional libraries that notebooks use."""

import importlib
from itertools import islice
from typing import Any

from mshub_dist.problem.errors import MshubError
from mshub_dist.report.case import Case
from mshub_dist.report.tables import COUNT_COLUMNS, TEXT_COLUMNS, find_table
from mshub_dist.report.tuning import REPORT


def optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise MshubError(
            f"This needs {library}, which cannot be imported ({error}). Install it with `pip install "
            f'{library}`, or with `pip install ".[notebooks]"` in the folder of mshub.'
        ) from None


def data_frame(case: Case, name: str) -> Any:
    table = find_table(name, case)
    pandas = optional("pandas")
    rows = table.rows(case)
    pieces: list[Any] = []
    while (piece := list(islice(rows, REPORT.frame_rows))) or not pieces:
        pieces.append(pandas.DataFrame(piece, columns=list(table.columns)))
    frame = pandas.concat(pieces, ignore_index=True)
    numbers = [column for column in table.columns if column not in TEXT_COLUMNS]
    return frame.astype({column: "int64" if column in COUNT_COLUMNS else "float64" for column in numbers})
