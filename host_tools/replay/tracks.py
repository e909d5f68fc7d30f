"""Replays recordings into track files, several at a time on all cores."""

import os
import signal
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from host_tools.errors import OwlError, OwlWarning, explained
from host_tools.output import clean_up_when_terminated, is_stream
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
        if not is_stream(track):
            on_anchor = files.enter_context(write_anchor_log(anchor_log_path(track)))
        return playback.run(on_row, on_anchor, progress)


def _ignore_ctrl_c() -> None:
    """For a worker that waits, which would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _start_worker() -> None:
    clean_up_when_terminated()
    _ignore_ctrl_c()


def _attempt(
    recording: Path, track: Path, options: Options
) -> tuple[Summary | OwlError, list[str]]:
    result: Summary | OwlError
    with warnings.catch_warnings(record=True, action="always", category=OwlWarning) as caught:
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            result = replay_to_file(recording, track, options)
        except (OwlError, OSError) as error:
            result = OwlError(explained(error))
        finally:
            _ignore_ctrl_c()
    return result, [str(warning.message) for warning in caught]


def replay_to_files(
    recordings: Mapping[Path, Path], options: Options
) -> Iterator[tuple[Path, Summary | OwlError]]:
    """Take {track: recording}, and yield each as it ends. One failure does not stop the rest."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(len(recordings), cores or 1)
    waiting = iter(recordings.items())
    running: dict[Future[tuple[Summary | OwlError, list[str]]], Path] = {}
    with ProcessPoolExecutor(workers, initializer=_start_worker) as pool:
        while True:
            # A job that is handed over early could not be called back at Ctrl-C.
            for track, recording in islice(waiting, workers - len(running)):
                running[pool.submit(_attempt, recording, track, options)] = track
            if not running:
                return
            for job in wait(running, return_when=FIRST_COMPLETED).done:
                track = running.pop(job)
                try:
                    result, doubts = job.result()
                except BrokenExecutor:
                    raise OwlError(f"{recordings[track]}: its replay was killed") from None
                for doubt in doubts:
                    warnings.warn(OwlWarning(doubt), stacklevel=2)
                yield track, result
