"""Replays recordings into track files, several at a time on all cores."""

import os
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from host_tools.errors import OwlError, OwlWarning
from host_tools.recordings.events import Progress
from host_tools.recordings.formats import open_recording
from host_tools.recordings.track import anchor_log_path, write_anchor_log, write_track
from host_tools.replay.options import Options
from host_tools.replay.playback import Playback, Summary


def replay_to_file(
    recording: Path, track: Path, options: Options, progress: Progress | None = None
) -> Summary:
    """Also writes the anchor log beside the track. A failure leaves both files as they were."""
    playback = Playback(open_recording(recording), options)
    with ExitStack() as files:
        on_row, on_anchor = files.enter_context(write_track(track)), None
        if track.is_file() or not track.exists():  # nothing lies beside a pipe
            on_anchor = files.enter_context(write_anchor_log(anchor_log_path(track)))
        return playback.run(on_row, on_anchor, progress)


def _attempt(
    recording: Path, track: Path, options: Options
) -> tuple[Summary | OwlError, list[str]]:
    result: Summary | OwlError
    with warnings.catch_warnings(record=True, action="always", category=OwlWarning) as caught:
        try:
            result = replay_to_file(recording, track, options)
        except OwlError as error:
            result = error
    return result, [str(warning.message) for warning in caught]


def replay_to_files(
    recordings: Mapping[Path, Path], options: Options
) -> Iterator[tuple[Path, Summary | OwlError]]:
    """Take {track: recording}, and yield each track in turn. One failure does not stop the rest."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ProcessPoolExecutor(min(len(recordings), cores or 1))
    try:
        jobs = {
            track: pool.submit(_attempt, recording, track, options)
            for track, recording in recordings.items()
        }
        for track, job in jobs.items():
            result, doubts = job.result()
            for doubt in doubts:
                warnings.warn(OwlWarning(doubt), stacklevel=2)
            yield track, result
    finally:
        pool.shutdown(cancel_futures=True)
