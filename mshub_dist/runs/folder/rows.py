"""Reads the columns of a plan's table as numbers, and lists what is wrong with them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.errors import InputError
from mshub_dist.problem.instance import Instance
from mshub_dist.problem.plan import UNMET

_FAULTS_A_COLUMN = 5
_UNKNOWN = UNMET - 1


def numbering(names: Sequence[str]) -> dict[Hashable, int]:
    return {name: number for number, name in enumerate(names)}


class Rows:
    """Some rows of one file. Columns of floats, and dictionary-encoded ones, are read as whole arrays."""

    def __init__(self, file: str, table: pa.Table, faults: list[str], rows_before: int = 0) -> None:
        self.file = file
        self.table = table
        self.faults = faults
        self._rows_before = rows_before

    def reject(self, bad: Bools, column: str, cause: str) -> None:
        rows = np.flatnonzero(bad)
        for row in rows[:_FAULTS_A_COLUMN].tolist():
            value = self.table[column][row].as_py()
            where = f"{self.file}, row {self._rows_before + row + 1}, column {column}"
            self.faults.append(f"{where}: {value!r} {cause}")
        if len(rows) > _FAULTS_A_COLUMN:
            self.faults.append(f"{self.file}, column {column}: {len(rows) - _FAULTS_A_COLUMN} more such rows")

    def coded(self, column: str) -> tuple[Ints, list[Any]]:
        """Each row's place in a list of values, and that list."""
        codes = [np.zeros(0, np.int64)]
        values: list[Any] = []
        for chunk in self._chunks(column):
            if pa.types.is_dictionary(chunk.type) and chunk.type.index_type == pa.int32():
                own = [*chunk.dictionary.to_pylist(), None]
                places = _filled(chunk.indices, np.int32, len(own) - 1)
            else:
                seen: dict[Any, int] = {}
                places = np.array([seen.setdefault(each, len(seen)) for each in chunk.to_pylist()], np.int64)
                own = list(seen)
            codes.append(places + len(values))
            values += own
        return np.concatenate(codes), values

    def numbers(self, column: str, number_of: Mapping[Hashable, int], what: str) -> Ints:
        """Negative for a name that has no number."""
        codes, names = self.coded(column)
        numbers = np.array([number_of.get(name, _UNKNOWN) for name in names], dtype=np.int64).take(codes)
        self.reject(numbers == _UNKNOWN, column, f"is not {what} of the instance")
        return numbers

    def tree_nodes(self, instance: Instance) -> Ints:
        return self.numbers("tree_node", numbering(instance.tree.names), "a tree node")

    def amounts(self, column: str) -> Floats:
        parts = [np.zeros(0)]
        for chunk in self._chunks(column):
            if chunk.type == pa.float64():
                parts.append(_filled(chunk, np.float64, np.nan))
            else:
                values = [value if type(value) in (int, float) else np.nan for value in chunk.to_pylist()]
                parts.append(np.array(values, dtype=np.float64))
        amounts = np.concatenate(parts)
        is_bad = ~np.isfinite(amounts)
        self.reject(is_bad, column, "is not a finite number")
        amounts[is_bad] = 0
        return amounts

    def _chunks(self, column: str) -> list[pa.Array]:
        if self.table.column_names.count(column) != 1:
            raise InputError(f"{self.file}: it must have one column {column!r}")
        if pa.types.is_nested(self.table[column].type):
            raise InputError(f"{self.file}, column {column}: it holds {self.table[column].type}")
        return [chunk for chunk in self.table[column].chunks if len(chunk)]


def _filled(array: pa.Array, dtype: type, for_null: float) -> np.ndarray:
    """From the buffers, since `to_numpy` would import pandas, slowly."""
    validity, data = array.buffers()
    span = slice(array.offset, array.offset + len(array))
    values: np.ndarray = np.frombuffer(data, dtype, span.stop)[span]
    if not array.null_count:
        return values
    is_present = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[span]
    return np.where(is_present, values, for_null)
