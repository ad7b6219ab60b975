"""Which matrix holds the flows and which the distances. Every choice comes with its reason."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mshub_dist.inputs.faults import quoted
from mshub_dist.inputs.networks.parts import Matrix
from mshub_dist.problem.aliases import Floats
from mshub_dist.problem.errors import InputError

_WORDS = {
    "flows": "flow demand volume traffic trip passenger pax parcel shipment tonne ton quantity w wij fij",
    "distances": "distance dist km kilometre kilometer mile mileage dij",
}
_COST_WORDS = "cost c cij time minute hour"
_SAMPLE_NODES = 100


@dataclass(frozen=True)
class Choice:
    matrix: Matrix
    reason: str


def call(matrix: Matrix, among: Sequence[Matrix]) -> str:
    """What an option may call it: its name, or failing that its number."""
    is_clear = matrix.name and sum(other.name == matrix.name for other in among) == 1
    return quoted(matrix.name) if is_clear else str(among.index(matrix) + 1)


def choose_flows(free: list[Matrix], matrices: Sequence[Matrix], has_distances: bool) -> Choice | None:
    """`free` are those of the file's `matrices` that have no role yet."""
    named = [matrix for matrix in free if _says(matrix, "flows")]
    originals = [matrix for matrix in named if not any(_is_share_of(matrix, other) for other in named)]
    if len(originals) == 1:
        shares = ", ".join(call(matrix, matrices) for matrix in named if matrix not in originals)
        return Choice(
            originals[0], "by its name" + (f"; {shares} is the same divided by its total" if shares else "")
        )
    if named:
        raise _ambiguous("flows", named, matrices)
    free = [
        matrix for matrix in free if not _says(matrix, "distances") and not _has_word(matrix, _COST_WORDS)
    ]
    unlike = [matrix for matrix in free if not is_like_distances(matrix.values)]
    usual = [matrix for matrix in free if matrix.usual_role == "flows"]
    if len(usual) == 1 and (usual[0] in unlike or not unlike):
        return Choice(usual[0], "by its place in that layout")
    if len(free) == 1 and (has_distances or any(_says(matrix, "distances") for matrix in matrices)):
        return Choice(free[0], "as the only matrix left")
    if len(unlike) == 1 and not usual:
        return Choice(unlike[0], "as the only matrix that is unlike distances")
    if len(free) > 1:
        raise _ambiguous("flows", free, matrices)
    return None


def choose_distances(free: list[Matrix], matrices: Sequence[Matrix], has_coordinates: bool) -> Choice | None:
    named = [matrix for matrix in free if _says(matrix, "distances")]
    if len(named) == 1:
        return Choice(named[0], "by its name")
    if named:
        raise _ambiguous("distances", named, matrices)
    free = [
        matrix
        for matrix in free
        if not _says(matrix, "flows")
        and (matrix.usual_role or _has_word(matrix, _COST_WORDS) or is_like_distances(matrix.values))
    ]
    if len(free) == 1 and not has_coordinates:
        if free[0].usual_role == "distances":
            return Choice(free[0], "by its place in that layout")
        if is_like_distances(free[0].values):
            return Choice(free[0], "since it is symmetric and few detours are shorter")
        if _has_word(free[0], _COST_WORDS):
            return Choice(free[0], "as the only matrix of costs or times")
    if free:
        raise _ambiguous("distances", free, matrices, ["coordinates"] * has_coordinates)
    return None


def is_like_distances(values: Floats) -> bool:
    """Nearly symmetric, zero on the diagonal alone, and with few pairs that a detour would shorten much."""
    block = values[:_SAMPLE_NODES, :_SAMPLE_NODES]
    block = np.where(np.isinf(block), block.T, block)
    apart = ~np.eye(len(block), dtype=bool) & np.isfinite(block)
    if np.nan_to_num(np.diag(block), posinf=0).any() or not apart.any():
        return False
    direct, back = block[apart], block.T[apart]
    if len(block) > 2 and direct.min() == direct.max():  # such as a column that gives the year
        return False
    detour = (block[:, :, None] + block[None, :, :]).min(axis=1)[apart]
    odd = (direct == 0) | (np.abs(direct - back) > 0.1 * direct) | (direct > 1.25 * detour)
    return bool(odd.mean() <= 0.1)


def _says(matrix: Matrix, role: str) -> bool:
    other = next(name for name in _WORDS if name != role)
    return _has_word(matrix, _WORDS[role]) and not _has_word(matrix, f"{_WORDS[other]} cost")


def _has_word(matrix: Matrix, words: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", matrix.name).casefold()
    return any(word.removesuffix("s") in words.split() for word in re.findall(r"[^\W\d_]+", spaced))


def _is_share_of(matrix: Matrix, other: Matrix) -> bool:
    if matrix.values.shape != other.values.shape or matrix.labels != other.labels:
        return False
    shares, whole = (np.nan_to_num(each.values, posinf=0) for each in (matrix, other))
    total = whole.sum()
    return bool(
        total > 0 and abs(total - 1) > 1e-3 and np.allclose(shares, whole / total, rtol=1e-4, atol=1e-9)
    )


def _ambiguous(
    role: str, among: list[Matrix], matrices: Sequence[Matrix], also: Sequence[str] = ()
) -> InputError:
    options = " or ".join(
        f"--{role} {name}" for name in (*(call(matrix, matrices) for matrix in among[:10]), *also)
    )
    doubt = f"{among[0].source}: it is not clear which matrix holds the {role}; say so with {options}"
    # Unreadable numbers may be the true cause, since the roles are told apart by the values.
    return InputError([*(fault for matrix in among for fault in matrix.faults[:1]), doubt])
