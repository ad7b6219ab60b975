"""Printing. Users' names are text whatever they hold, and a reader that has gone away is no failure."""

import contextlib
import math
import os
import re
import sys
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from contextvars import ContextVar
from typing import TextIO

from mshub_dist.problem.errors import MshubError

# Control characters but the line feed, marks that reorder or break a line, and halves of characters.
_UNSAFE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_EQUATIONS = re.compile(r" \(\d{1,2}(, \d{1,2})*\)$", re.MULTILINE)
VERBOSE = ContextVar("verbose", default=False)


def plainly(violation: str) -> str:
    """Without the numbers of the model's equations, unless --verbose was given."""
    return violation if VERBOSE.get() else _EQUATIONS.sub("", violation)


def say(text: str = "") -> None:
    """Prints a result on standard output."""
    try:
        _write(sys.stdout, text)
    except BrokenPipeError:
        pass
    except OSError as error:
        raise MshubError(f"cannot write to standard output: {error.strerror}") from None


def tell(text: str = "") -> None:
    """Prints progress or a complaint on standard error. A run goes on even if nobody can hear it."""
    with contextlib.suppress(OSError):
        _write(sys.stderr, text)


def clean(name: object) -> str:
    """One name as a single line that cannot steer a terminal."""
    return _escape(str(name)).replace("\n", "\\n")


def number(value: float | None) -> str:
    """An amount with at least six significant digits, in whatever unit it comes."""
    if value is None:
        return "-"
    if value == 0:
        return "0"
    if not 1e-3 <= abs(value) < 1e15:
        return f"{value:.6g}"
    return f"{value:,.{max(2, 5 - math.floor(math.log10(abs(value))))}f}"


def percent(share: float | None) -> str:
    """A share that is above zero never reads as zero."""
    if share is None:
        return "-"
    return f"{100 * share:.2g}%" if 1e-12 < abs(share) < 1e-4 else f"{share:.2%}"


def gap_percent(gap: float | None) -> str:
    """Rounded up, since a gap is a proof. Below 1e-9 it is only what the bound gave up for rounding."""
    if gap is not None and gap < 1e-9:
        return percent(0)
    return percent(gap if gap is None or gap < 1e-4 else math.ceil(gap * 1e4 - 1e-9) / 1e4)


def duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest:02d} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02d} min"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}" + "s" * (amount != 1)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], right: Collection[int] = ()) -> str:
    """Aligned columns, indented by two. Those numbered in `right` are flush right; `header` may be empty."""
    lines = [[clean(cell) for cell in row] for row in (header, *rows) if row]
    widths = [max(map(_width, column)) for column in zip(*lines)]

    def pad(column: int, cell: str) -> str:
        space = " " * (widths[column] - _width(cell))
        return space + cell if column in right else cell + space

    return "\n".join(("  " + "  ".join(pad(*each) for each in enumerate(line))).rstrip() for line in lines)


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(letter) else 2 if unicodedata.east_asian_width(letter) in "WF" else 1
        for letter in text
    )


def _escape(text: str) -> str:
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # closed before the program started
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(_escape(text).encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError:
        # What is left in the buffer would fail again at every later write.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise
