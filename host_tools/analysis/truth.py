"""Ground truth from a table or from a recording, moved to the antenna and the tag's clock."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from host_tools.errors import OwlError
from host_tools.recordings import events
from host_tools.recordings.formats import format_of
from host_tools.recordings.track import Pose, read_truth
from host_tools.recordings.usd import UsdLog
from host_tools.recordings.util import UtilTable


def holds_own_truth(path: Path) -> bool:
    reader = format_of(path)
    return reader is UsdLog or (reader is UtilTable and UtilTable(path).has_poses)


@dataclass(frozen=True)
class Truth:
    """`lever_m` leads from the tracked body to the antenna, in body axes."""

    path: Path
    lever_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    shift_s: float = 0.0

    def __iter__(self) -> Iterator[Pose]:
        poses = self._recorded() if format_of(self.path) is UsdLog else read_truth(self.path)
        return map(self._moved, poses) if self.shift_s or any(self.lever_m) else poses

    def _recorded(self) -> Iterator[Pose]:
        pose = None
        for event in UsdLog(self.path).events():
            if isinstance(event, events.Pose):
                x, y, z, w = event.quaternion_xyzw
                pose = Pose._make((event.t_us / 1e6, *event.position_m, w, x, y, z))
                yield pose
        if pose is None:
            raise OwlError(f"{self.path}: holds no poses, so it cannot serve as ground truth")

    def _moved(self, pose: Pose) -> Pose:
        t, px, py, pz, w, x, y, z = pose
        lx, ly, lz = self.lever_m
        twice = 2 / (w * w + x * x + y * y + z * z or 1)
        cx, cy, cz = twice * (y * lz - z * ly), twice * (z * lx - x * lz), twice * (x * ly - y * lx)
        return pose._replace(
            t=t + self.shift_s,
            x=px + lx + w * cx + y * cz - z * cy,
            y=py + ly + w * cy + z * cx - x * cz,
            z=pz + lz + w * cz + x * cy - y * cx,
        )
