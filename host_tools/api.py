"""Replay and live fixes from Python. This module is the host tools' stable interface."""

import warnings
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from device.estimation.fix import ATTITUDE, FIX_WORDS, HEADING_KNOWN, VALID
from host_tools.analysis.metrics import Accuracy, score
from host_tools.analysis.truth import Truth
from host_tools.errors import OwlError, OwlWarning
from host_tools.live.messages import Fix, Notice
from host_tools.live.span import within
from host_tools.live.stream import open_stream
from host_tools.recordings.formats import open_recording
from host_tools.recordings.site import read_site
from host_tools.recordings.track import Pose, TrackRow
from host_tools.replay.options import Options
from host_tools.replay.playback import Playback

__all__ = ["Accuracy", "Fix", "OwlError", "OwlWarning", "Track", "follow", "replay"]


@dataclass(frozen=True, eq=False)
class Track:
    """One row every 10 ms. Vectors are N x 3, in site axes; times are the recording's own."""

    t_s: NDArray[np.float64]
    position_m: NDArray[np.float64]
    velocity_m_s: NDArray[np.float64]
    sigma_m: NDArray[np.float64]
    valid: NDArray[np.bool_]
    attitude_wxyz: NDArray[np.float64]  # N x 4, body axes to site axes; NaN where there is none

    def error(
        self, truth: str | PathLike[str] | ArrayLike, *, lever_m: Sequence[float] = (0, 0, 0)
    ) -> Accuracy:
        """Score the valid rows against a file (CSV, TUM, uSD log) or against rows of t, x, y, z.

        `lever_m` leads from the body that a file tracks to the antenna, in body axes.
        """
        numbers = np.column_stack([self.t_s, self.position_m, self.velocity_m_s, self.sigma_m])
        pairs = zip(numbers.tolist(), self.valid.tolist(), strict=True)
        rows = (TrackRow._make([*row, valid]) for row, valid in pairs)
        if isinstance(truth, str | PathLike):
            return score(rows, Truth(Path(truth), tuple(lever_m)))
        poses = np.asarray(truth, float)
        if poses.ndim != 2 or poses.shape[1] != 4 or not np.isfinite(poses).all():
            raise OwlError("truth: expected rows of four finite numbers: t, x, y, z")
        if (np.diff(poses[:, 0]) < 0).any():
            raise OwlError("truth: t goes back; sort the rows by time")
        if any(lever_m):
            raise OwlError("truth: rows of t, x, y, z have no attitude to turn lever_m with")
        return score(rows, (Pose(*pose) for pose in poses.tolist()))


def replay(
    recording: str | PathLike[str],
    site: str | PathLike[str] | None = None,
    *,
    imu: bool = True,
    estimator: str | None = None,
    height_m: float | None = None,
    engine: str = "cpython",
    smooth: bool = False,
    horizontal: bool = False,
) -> Track:
    """What `owl replay` does, with the same options. Raises OwlError and warns with OwlWarning."""

    def keep(t_us: int, fix: Sequence[int]) -> None:
        times_us.append(t_us)
        words.extend(fix)

    times_us, words = array("q"), array("i")
    options = Options(
        read_site(Path(site)) if site else None,
        imu,
        estimator,
        height_m,
        engine,
        smooth,
        horizontal,
    )
    Playback(open_recording(Path(recording)), options).run(keep, None, None)
    fixes = np.array(words, float).reshape(-1, FIX_WORDS)
    attitude = fixes[:, ATTITUDE:HEADING_KNOWN] / 2**28
    attitude[~attitude.any(axis=1)] = np.nan
    position, velocity, sigma = np.hsplit(fixes[:, :VALID] / 2**16, 3)
    return Track(
        np.array(times_us) / 1e6, position, velocity, sigma, fixes[:, VALID] != 0, attitude
    )


def follow(
    *ports: str, udp: str | int | None = None, seconds: float | None = None, rate_hz: int = 50
) -> Iterator[Fix]:
    """The fixes that `owl follow` prints. Raises OwlError and warns with OwlWarning."""
    with open_stream(ports, None if udp is None else str(udp), rate_hz=rate_hz) as stream:
        for message in within(stream, seconds):
            if isinstance(message, Fix):
                yield message
            elif isinstance(message, Notice):
                warnings.warn(OwlWarning(message.text), stacklevel=2)
    if dropped := str(stream.drops):
        warnings.warn(OwlWarning(f"messages dropped: {dropped}"), stacklevel=2)
