"""Where slices lie in the patient (LPS, mm), and which of them belong together."""

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.scan import Grid, ScanInfo, SliceGeometry

_TOLERANCE_MM = 0.01
_DIRECTION_TOLERANCE = 1e-4
# Rightwards and downwards on a screen, for sagittal, coronal and axial slices.
_VIEWS = (((0, 1, 0), (0, 0, -1)), ((1, 0, 0), (0, 0, -1)), ((1, 0, 0), (0, 1, 0)))


def axes(geometry: SliceGeometry) -> Floats:
    """Rows are the read, phase and slice directions, made exactly orthonormal."""
    read, phase = np.array([geometry.read_dir, geometry.phase_dir], float)
    read /= np.linalg.norm(read)
    phase -= (phase @ read) * read
    phase /= np.linalg.norm(phase)
    normal = np.cross(read, phase)
    return np.array([read, phase, -normal if normal @ geometry.slice_dir < 0 else normal])


def first_pixel(geometry: SliceGeometry, grid: Grid) -> Floats:
    """The centre of pixel [0, 0]."""
    down_mm, across_mm = np.array(grid.shape) // 2 * grid.pixel_mm
    read, phase, _ = axes(geometry)
    position: Floats = geometry.centre - across_mm * read - down_mm * phase
    return position


def upright(geometry: SliceGeometry) -> tuple[bool, int, int]:
    """How to show a slice as radiologists do: whether to transpose, then the steps down and across.

    The head or the front is at the top, and the patient's left or back on the right.
    """
    read, phase, normal = axes(geometry)
    right, down = np.array(_VIEWS[int(np.abs(normal).argmax())])
    is_transposed = abs(read @ down) + abs(phase @ right) > abs(read @ right) + abs(phase @ down)
    rows, columns = (read, phase) if is_transposed else (phase, read)
    return bool(is_transposed), 1 if rows @ down >= 0 else -1, 1 if columns @ right >= 0 else -1


def repetitions(info: ScanInfo) -> list[list[int]]:
    """The slice indices of each repetition."""
    groups: dict[int, list[int]] = {}
    for index, geometry in enumerate(info.slices):
        groups.setdefault(geometry.repetition, []).append(index)
    return list(groups.values())


def stacks(info: ScanInfo, indices: list[int]) -> list[list[int]]:
    """Split slices into runs that one voxel grid describes: parallel, aligned, evenly spaced."""
    found: list[list[int]] = []
    for index in indices:
        for stack in found:
            if _continues([info.slices[i] for i in stack], info.slices[index]):
                stack.append(index)
                break
        else:
            found.append([index])
    return found


def _continues(stack: list[SliceGeometry], candidate: SliceGeometry) -> bool:
    frame = axes(stack[0])
    if np.abs(axes(candidate) - frame).max() > _DIRECTION_TOLERANCE:
        return False
    last, offset = (frame @ np.subtract(s.centre, stack[0].centre) for s in (stack[-1], candidate))
    depth = offset[2] if len(stack) == 1 else last[2] * len(stack) / (len(stack) - 1)
    return bool(depth > _TOLERANCE_MM and np.abs(offset - (0, 0, depth)).max() < _TOLERANCE_MM)
