"""The tables in which UTIL publishes its flights: a Crazyflie's streams, side by side."""

import heapq
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

from host_tools.recordings.columns import Column, Kind
from host_tools.recordings.events import Progress
from host_tools.recordings.measurements import read_tdoas
from host_tools.recordings.table import has_header
from host_tools.recordings.track import read_timed, read_truth
from host_tools.recordings.usd import CRAZYFLIE, FORCE, POSE, RATE, TDOA, CrazyflieLog, Record


def _column(heading: str, kind: Kind) -> Column:
    return Column(heading, kind, heading.replace("_", "").lower())


def _group(name: str) -> tuple[Column, ...]:
    return _column(f"t_{name}", "time"), *(_column(f"{name}_{k}", "number") for k in "xyz")


_TDOAS = (
    _column("t_tdoa", "time"),
    _column("idA", "id"),
    _column("idB", "id"),
    _column("tdoa_meas", "length"),
)
_FORCES, _RATES, _POSES = _group("acc"), _group("gyro"), _group("pose")


def is_util_table(path: Path) -> bool:
    return has_header(path, _TDOAS)


class UtilTable(CrazyflieLog):
    """Each group of columns has its own times and length, so each is read in a pass of its own."""

    kind = "util-table"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._has_forces, self._has_rates = self._holds(_FORCES), self._holds(_RATES)
        self.has_poses = self._holds(_POSES)
        self.settings = {"protocol": "tdoa"}
        if self._has_forces and self._has_rates:
            self.settings["inertial"] = dict(CRAZYFLIE)

    def _holds(self, group: Sequence[Column]) -> bool:
        return has_header(self.path, group) and any(self._samples(0, group))

    def _samples(self, role: int, group: Sequence[Column]) -> Iterator[Record]:
        for _, values in read_timed(
            self.path, group, ragged=True, skip_gaps=True, may_be_empty=True
        ):
            yield role, round(values[0] * 1e6), tuple(values)

    def _records(self, progress: Progress | None) -> Iterator[Record]:
        tdoas = read_tdoas(self.path, _TDOAS, self.roster, progress, ragged=True, skip_gaps=True)
        streams: list[Iterator[Record]] = [((TDOA, round(row[0] * 1e6), row) for _, row in tdoas)]
        if self._has_forces:
            forces = self._samples(FORCE, _FORCES)
            if self._has_rates:
                streams += [forces, self._samples(RATE, _RATES)]
            else:
                self._warn("has accelerations but no rates (t_gyro), so its IMU is not used")
                streams.append(_without_turning(forces))
        if self.has_poses:
            poses = read_truth(self.path)
            streams.append((POSE, round(p.t * 1e6), (*p[:4], *p[5:], p.qw)) for p in poses)
        return heapq.merge(*streams, key=itemgetter(1))


def _without_turning(forces: Iterator[Record]) -> Iterator[Record]:
    """Completes the samples, so that they are counted. The settings keep them from the filter."""
    still: tuple[Any, ...] = (0.0,) * 4
    for record in forces:
        yield record
        yield RATE, record[1], still
