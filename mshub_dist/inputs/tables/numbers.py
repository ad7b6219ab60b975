"""Numbers as people write them: either decimal mark, thousands separators and percentages."""

import re
from collections.abc import Iterable

import numpy as np

from mshub_dist.inputs.tables.table import SEPARATOR, TextColumn
from mshub_dist.problem.aliases import Bools, Floats

_GAPS = " '\u2019\u00a0\u202f\u2009"  # what may stand between groups of digits, besides a point or comma
_CURRENCY = "$\u20ac\u00a3\u00a5\u20ba\u20b9"
# As spreadsheets, R, databases and statistical offices write that there is no value.
_NO_VALUE = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "\\n", "none", "missing", "inf", "+inf",
     "infinity", "+infinity", "\u221e", "-", "--", "\u2013", "\u2014", ":", ".", "..", "...", "?")
)  # fmt: skip
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def _form(decimal: str, thousands: str) -> re.Pattern[str]:
    group = f"[{thousands}{_GAPS}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_FORMS = {".": _form(r"\.", ","), ",": _form(",", r"\.")}
_PLAIN = {mark: str.maketrans("", "", f"0123456789eE+- {mark}{SEPARATOR}") for mark in ".,"}
_WITHOUT_GROUPS = {".": str.maketrans("", "", "," + _GAPS), ",": str.maketrans(",", ".", "." + _GAPS)}


class AmbiguousNumber(ValueError):
    """Text such as 1,234, where nothing says which mark is the decimal one."""


def is_number(text: str) -> bool:
    digits = _digits(text)
    return any(form.fullmatch(digits) for form in _FORMS.values())


def is_no_value(text: str) -> bool:
    return text.strip().lower() in _NO_VALUE


def is_value(text: str) -> bool:
    """Whether it may stand in a column of numbers."""
    return is_no_value(text) or is_number(text)


def parse_number(text: str, decimal: str | None) -> float:
    """`decimal` decides only where the text can be read both ways. Raises ValueError."""
    digits = _digits(text)
    if _EITHER_WAY.fullmatch(digits):
        if decimal is None:
            raise AmbiguousNumber
        mark: str | None = decimal
    else:
        mark = next((mark for mark, form in _FORMS.items() if form.fullmatch(digits)), None)
    if mark is None:
        raise ValueError
    value = float(digits.translate(_WITHOUT_GROUPS[mark]))
    # Rounding off the error of the division gives 33.3% exactly the value of 0.333.
    return float(f"{value / 100:.15g}") if "%" in text else value


def decimal_mark(columns: Iterable[TextColumn], usual: str | None, stated: str | None = None) -> str | None:
    """The decimal mark that the numbers themselves show, else the stated or the usual one, else None."""
    texts = [column.packed for column in columns]
    shown = [mark for mark, other in (".,", ",.") if any(_shows(text, mark, other) for text in texts)]
    if len(shown) == 1:
        return shown[0]
    return stated or (None if shown or any("," in text for text in texts) else usual)


def parse_column(column: TextColumn, decimal: str | None) -> tuple[Floats, Bools]:
    """The values, with NaN for what is empty or no number, and which cells are empty."""
    if decimal is not None and not column.packed.translate(_PLAIN[decimal]):
        try:
            plain = column.packed.replace(",", ".").split(SEPARATOR)
            values = np.array([float(cell) if cell else np.nan for cell in plain])
            return values, np.isnan(values)
        except ValueError:
            pass
    cells = column.texts()
    known = {cell: _value(cell, decimal) for cell in set(cells)}
    return np.array([known[cell] for cell in cells]), np.array([not cell.strip() for cell in cells])


def why_no_number(text: str, decimal: str | None) -> str:
    try:
        parse_number(text, decimal)
    except AmbiguousNumber:
        digits = _digits(text)
        return (
            f"may mean {digits.replace(',', '.')} or {re.sub('[.,]', '', digits)}; save it without thousands "
            "separators or state the decimal mark "
            '(--decimal for a network, or decimal = "," or "." in instance.toml)'
        )
    except ValueError:
        pass
    return (
        "is not finite"
        if text.strip().lower().lstrip("+-") in ("inf", "infinity", "nan")
        else "is not a number"
    )


def _digits(text: str) -> str:
    text = text.strip().replace("\u2212", "-")
    return text.removesuffix("%").strip() if text.endswith("%") else text.strip(_CURRENCY).strip()


def _value(cell: str, decimal: str | None) -> float:
    try:
        return parse_number(cell, decimal)
    except ValueError:
        return np.nan


def _shows(packed: str, mark: str, other: str) -> bool:
    """Whether some cell is a number only if `mark` is the decimal mark."""
    # Each search starts at a literal mark, which keeps it fast on a column where nothing matches.
    for pattern in (rf"[{mark}]", rf"[{other}]\d\d\d?[{other}]"):
        end = 0
        for match in re.finditer(pattern, packed):
            if match.start() < end:
                continue
            end = packed.find(SEPARATOR, match.start()) % (len(packed) + 1)
            digits = _digits(packed[packed.rfind(SEPARATOR, 0, match.start()) + 1 : end])
            if _FORMS[mark].fullmatch(digits) and not _FORMS[other].fullmatch(digits):
                return True
    return False
