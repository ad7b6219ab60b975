"""Gives the cells of a table their meaning, and notes each one that has none."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from mshub_dist.inputs.faults import Faults, suggestion
from mshub_dist.inputs.tables.coded import Coded
from mshub_dist.inputs.tables.numbers import Numbers, cell_fault, decimal_mark
from mshub_dist.inputs.tables.table import NAME_COLUMNS, CodedColumn, Table, TextColumn
from mshub_dist.problem.aliases import Bools, Floats, Ints
from mshub_dist.problem.formatting import quoted
from mshub_dist.problem.validation import LARGEST_NUMBER


def clean_name(text: str) -> str:
    """A name as typed, less the spaces around it, and with accents in their one usual encoding."""
    return unicodedata.normalize("NFC", text.strip().strip("\ufeff\u200b").replace("\u00a0", " "))


def comparable(name: str) -> str:
    """A value as it is looked up: letter case does not count, and 1, 01 and 1.0 agree."""
    name = clean_name(name).casefold()
    digits = name.removesuffix(".0")
    if digits.isdecimal():
        return digits.lstrip("0") or "0"
    return name


class Cells:
    """A faulty number comes back as NaN and an unknown name as -1, so that checking can go on."""

    def __init__(self, table: Table, faults: Faults, decimal: str | None = None) -> None:
        self.table = table
        self.source = table.source
        self.faults = faults
        self._stated_decimal = decimal

    def __len__(self) -> int:
        return len(self.table.rows)

    def has(self, column: str) -> bool:
        return column in self.table.columns

    def place(self, row: int) -> str:
        return f"{self.source}, row {self.table.rows[row]}"

    def reject(self, rows: Bools, column: str, cause: str | Callable[[int], str]) -> None:
        """Notes a fault in the cell of each of these rows. `cause` may depend on the row."""
        if not rows.any():
            return
        texts = self._texts(column)

        def describe(row: int) -> str:
            why = cause if isinstance(cause, str) else cause(row)
            return cell_fault(self.place(row), column, texts[row], why)

        self.faults.add_each(np.flatnonzero(rows), describe)

    def coded(self, column: str, optional: bool = False) -> tuple[list[str], Ints]:
        """The distinct names in order of appearance, and which of them each row holds."""
        held = self.table.columns[column]
        coded = held.coded if isinstance(held, CodedColumn) else Coded.of(self._texts(column))
        names = coded.map(clean_name)
        if "" in names.values and not optional:
            self.reject(names.is_in([""]), column, "is empty")
        return names.values, names.codes.astype(np.int64)

    def names(self, column: str, optional: bool = False) -> list[str]:
        names, codes = self.coded(column, optional)
        return [names[code] for code in codes.tolist()]

    def lookup(self, column: str, known: Mapping[str, int], home: str, optional: bool = False) -> Ints:
        """The position that `known` gives each name. `home` says where names are defined."""
        names, codes = self.coded(column, optional)
        found = np.array([position_of(name, known) for name in names], dtype=np.int64)
        unknown = np.array([bool(name) for name in names], dtype=bool) & (found < 0)
        if unknown.any():
            _, first, counts = np.unique(codes, return_index=True, return_counts=True)

            def describe(code: int) -> str:
                also = f" (used in {counts[code]:,} rows)" if counts[code] > 1 else ""
                fault = f"{self.place(first[code])}: {column} {quoted(names[code])}{also} is not in {home}"
                return fault + suggestion(names[code], known)

            self.faults.add_each(np.flatnonzero(unknown), describe)
        return found[codes]

    def first_of_each(self, keys: Ints, describe: Callable[[int], str]) -> Bools:
        """The rows that count: those with a key of 0 or more that no earlier row has."""
        if (keys[1:] > keys[:-1]).all():  # as in a saved table, which then needs no sorting
            return keys >= 0
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        repeated = (first[group] != np.arange(len(keys))) & (keys >= 0)
        self.faults.add_each(
            np.flatnonzero(repeated),
            lambda row: (
                f"{self.place(row)}: {describe(row)} is a duplicate of row "
                f"{self.table.rows[first[group[row]]]}"
            ),
        )
        return ~repeated & (keys >= 0)

    def define(self, column: str) -> tuple[dict[str, int], Bools]:
        """The names that a column introduces, numbered in order, and the rows that introduce them."""
        names, codes = self.coded(column)
        if "" in names:
            codes = np.where(codes == names.index(""), -1, codes)
        kept = self.first_of_each(codes, lambda row: f"{column} {quoted(names[codes[row]])}")
        return {name: number for number, name in enumerate(filter(None, names))}, kept

    def numbers(
        self,
        column: str,
        empty: float | None = None,
        *,
        low: float = 0,
        high: float = LARGEST_NUMBER,
        whole: bool = False,
    ) -> Floats:
        """`empty` is the value of an empty cell; without it, an empty cell is a fault."""
        if not len(self):  # a TextColumn of no rows is packed like one empty cell
            return np.empty(0)
        numbers = Numbers.of(self.table.columns[column], self.decimal)
        faulty = numbers.check(self.faults, column, self.place, low=low, high=high, whole=whole)
        values = numbers.values
        values[faulty] = np.nan
        if empty is None:
            self.reject(numbers.blank, column, "is empty")
        else:
            values[numbers.blank] = empty
        return values

    def _texts(self, column: str) -> list[str]:
        return self.table.columns[column].texts() if len(self) else []

    @cached_property
    def decimal(self) -> str | None:
        numeric = (
            cells
            for name, cells in self.table.columns.items()
            if name not in NAME_COLUMNS and isinstance(cells, TextColumn)
        )
        return decimal_mark(numeric, self.table.usual_decimal, self._stated_decimal)


def position_of(name: str, known: Mapping[str, int]) -> int:
    """Data frames write the name 3 as 3.0 in a column that has an empty cell."""
    if name not in known and re.fullmatch(r"\d+([.,]0)?", name):
        name = f"{name}.0" if name.isdecimal() else name[:-2]
    return known.get(name, -1)
