"""What surveys and calibrations take from recordings: distances between anchors, and TDOAs."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from device.protocol import frames
from device.protocol import loco_frames as loco
from device.viper import int32s
from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.anchor_ids import on_air
from host_tools.recordings.events import (
    METRES_PER_TICK,
    WRAP_TICKS,
    Frame,
    Progress,
    Recording,
    Tdoa,
)
from host_tools.recordings.formats import format_of
from host_tools.recordings.measurements import TdoaTable, read_distances
from host_tools.recordings.usd import UsdLog
from host_tools.recordings.util import UtilTable

_FEWEST_ECHOES = 5
_OUTLYING_TICKS = 30  # about four times the noise of one echo
_MAX_BRACKET_US = 120_000
_CONTRADICTION_M = 0.5

Pair = tuple[int, int]


class Ranging(NamedTuple):
    """One distance for each pair (a < b), and the Owl network that measured them, if one did."""

    distances_m: dict[Pair, float]
    network: int | None = None


def read_ranging(
    path: Path,
    network: int | None = None,
    preferred: int | None = None,
    progress: Progress | None = None,
    known: Collection[int] = (),
) -> Ranging:
    """From a recording or a table. Without `network`: the `preferred`, or else the most heard.

    `known` are the ids of a site.
    """
    reader = format_of(path)
    if reader in (UsdLog, TdoaTable, UtilTable):
        raise OwlError(f"{path}: holds TDOAs, not distances between anchors")
    if reader is None:
        return Ranging(_tabled_distances(path, known))
    flights = _flights(reader(path), progress)
    if network is None and flights:
        heard = {key: sum(map(Counter.total, pairs.values())) for key, pairs in flights.items()}
        network = preferred if preferred in heard else max(heard, key=heard.__getitem__)
    if not (distances_m := _distances_m(flights[network], both_ways=network is not None)):
        whose = "" if network is None else f" of network {network}"
        raise OwlError(
            f"{path}: holds no distances between anchors{whose}; "
            "record a few seconds of Owl or Loco anchors that hear each other"
        )
    ids = {id_ if network is None else on_air(known)[id_]: id_ for id_ in known}
    pairs = [(ids.get(a, a), ids.get(b, b)) for a, b in distances_m]
    ordered = [(min(pair), max(pair)) for pair in pairs]
    return Ranging(dict(zip(ordered, distances_m.values(), strict=True)), network)


def _tabled_distances(path: Path, known: Collection[int]) -> dict[Pair, float]:
    readings: dict[Pair, list[float]] = defaultdict(list)
    for a, b, distance_m in read_distances(path, known):
        readings[min(a, b), max(a, b)].append(distance_m)
    for (a, b), values in readings.items():
        if len(values) == 2 and max(values) - min(values) > _CONTRADICTION_M:
            cause = f"anchors {a} and {b} are both {values[0]:g} and {values[1]:g} m apart"
            warnings.warn(OwlWarning(f"{path}: {cause}; the shorter is used"), stacklevel=3)
            values.remove(max(values))
    return {pair: float(np.median(values)) for pair, values in readings.items()}


def _flights(
    recording: Recording, progress: Progress | None
) -> dict[int | None, dict[Pair, Counter[int]]]:
    """Histograms of flight times in ticks, by network (None for Loco) and by directed pair."""
    flights: dict[int | None, dict[Pair, Counter[int]]] = defaultdict(lambda: defaultdict(Counter))
    own, foreign = int32s(frames.FIELD_COUNT), int32s(loco.FIELD_COUNT)
    for event in recording.events(progress):
        if not isinstance(event, Frame):
            continue
        if frames.decode(event.data, len(event.data), own):
            for echo in range(2 * own[frames.IN_SYNC]):
                pair = own[frames.ECHO_ANCHOR + echo], own[frames.ANCHOR]
                if pair[0] != frames.NO_ECHO:
                    flights[own[frames.NETWORK]][pair][own[frames.ECHO_TICKS + echo]] += 1
        elif loco.decode(event.data, len(event.data), foreign):
            for at in range(loco.REMOTES, foreign[loco.REMOTES_END], loco.REMOTE_WORDS):
                ticks = foreign[at + loco.FLIGHT_TICKS] - loco.ANTENNA_DELAYS_TICKS
                flights[None][foreign[at + loco.REMOTE_ID], foreign[loco.SENDER]][ticks] += 1
    return flights


def _distances_m(flights: dict[Pair, Counter[int]], both_ways: bool) -> dict[Pair, float]:
    typical = {
        pair: _typical_ticks(counts)
        for pair, counts in flights.items()
        if counts.total() >= _FEWEST_ECHOES and pair[0] != pair[1]
    }
    # An Owl echo holds the two anchors' sync error, which only the way back cancels.
    return {
        (min(a, b), max(a, b)): (ticks + typical.get((b, a), ticks)) / 2 * METRES_PER_TICK
        for (a, b), ticks in typical.items()
        if (b, a) in typical or not both_ways
    }


def _typical_ticks(counts: Counter[int]) -> float:
    """The mean around the median: finer than a tick, and blind to outliers."""
    ticks, weights = np.array(sorted(counts.items())).T
    median = ticks[np.searchsorted(weights.cumsum(), weights.sum() / 2)]
    return float(np.average(ticks, weights=weights * (np.abs(ticks - median) <= _OUTLYING_TICKS)))


def recorded_tdoas(recording: Recording, network: int) -> Iterator[Tdoa]:
    """The recording's raw TDOAs: ready-made ones, or those in the frames of an Owl network."""
    fields = int32s(frames.FIELD_COUNT)
    brackets = _Brackets()
    for event in recording.events():
        if isinstance(event, Tdoa):
            yield event
        elif (
            isinstance(event, Frame)
            and frames.decode(event.data, len(event.data), fields)
            and fields[frames.IN_SYNC]
            and fields[frames.NETWORK] == network
        ):
            yield from brackets.add(event, fields)


class _Brackets:
    """Removes the tag's clock without a filter.

    Between two frames of one anchor its pseudorange is interpolated; the frame that followed the
    first of them is compared with that.
    """

    def __init__(self) -> None:
        self._last_sender: int | None = None
        self._reference: int | None = None
        self._open: dict[int, list[tuple[int, Frame, int]]] = {}

    def add(self, frame: Frame, fields: Sequence[int]) -> Iterator[Tdoa]:
        if fields[frames.REFERENCE] != self._reference:
            self._reference, self._open = fields[frames.REFERENCE], {}
        sender = fields[frames.ANCHOR]
        heard = sender, frame, (fields[frames.TIME_HI] << 20) + fields[frames.TIME_LO]
        if self._last_sender in self._open and self._last_sender != sender:
            self._open[self._last_sender].append(heard)
        bracket = self._open.get(sender, [])
        self._last_sender, self._open[sender] = sender, [heard]
        if len(bracket) != 2 or frame.t_us - bracket[0][1].t_us > _MAX_BRACKET_US:
            return
        (_, first, first_sent), (other, middle, middle_sent) = bracket
        if span_ticks := (frame.stamp_ticks - first.stamp_ticks) % WRAP_TICKS:
            rate = (heard[2] - first_sent) % WRAP_TICKS / span_ticks  # equation 14
            received_ticks = (middle.stamp_ticks - first.stamp_ticks) % WRAP_TICKS
            ticks = rate * received_ticks - (middle_sent - first_sent) % WRAP_TICKS  # equation 16
            yield Tdoa(middle.t_us, sender, other, round(ticks * METRES_PER_TICK * 1000))
