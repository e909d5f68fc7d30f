"""Recordings, tracks or a simulation's folder, at whichever moment a viewer asks for."""

from collections.abc import Sequence
from pathlib import Path

from host_tools.errors import OwlError
from host_tools.recordings.events import Progress
from host_tools.recordings.layout import Site
from host_tools.recordings.site import read_site
from host_tools.replay.options import Options
from host_tools.view import scene
from host_tools.view.history import History, read_history
from host_tools.view.scene import Json, Question

_ROUTE_POINTS = 4000  # for all tags together


class RecordedScene:
    def __init__(
        self, histories: Sequence[History], site: Site | None, title: str, note: str
    ) -> None:
        self._histories, self._title, self._note = histories, title, note
        self._duration_s = max(history.duration_s for history in histories)
        self._places = site.positions_m if site else {}
        for history in histories:
            self._places = scene.with_heard(self._places, history.places)

    def setup(self) -> Json:
        most = max(100, _ROUTE_POINTS // len(self._histories))
        tags = [
            {
                "name": history.name,
                "route": history.trail(-1, self._duration_s, most),
                "invalid_spans": history.invalid_spans,
            }
            for history in self._histories
        ]
        recording = {"duration_s": self._duration_s, "tags": tags}
        return {"title": self._title, "note": self._note, "recording": recording}

    def state(self, question: Question) -> Json:
        now_s = min(max(question.at_s, 0), self._duration_s)
        since_s = max(question.since_s, now_s - scene.TRAIL_S)
        tags, views = [], []
        for history in self._histories:
            fix, anchors = history.fix_at(now_s), history.anchors_at(now_s)
            quiet_s = now_s - fix.t
            tags.append(scene.describe_tag(fix, quiet_s, history.trail(since_s, now_s), anchors))
            if anchors and quiet_s <= scene.GONE_S and question.tag in (None, history.name):
                views.append(anchors)
        described = scene.describe_anchors(self._places, views, quiet="not used")
        return {"now_s": now_s, "tags": tags, "anchors": described}


def read_scene(paths: Sequence[Path], options: Options, progress: Progress) -> RecordedScene:
    files: dict[str, Path] = {}
    site, simulated = options.site, []
    for path in paths:
        found = _traces_in(path) if path.is_dir() else {path.stem: path}
        for name, file in found.items():
            files[str(file) if name in files else name] = file
        simulated.append(_is_simulation(path))
        if simulated[-1] and not site:
            site = read_site(path / "site.toml")
    histories: list[History] = []
    for name, file in files.items():
        histories.append(
            read_history(
                name, file, options, lambda share: progress((len(histories) + share) / len(files))
            )
        )
    title = (site and site.name) or ", ".join(path.resolve().name for path in paths)
    return RecordedScene(histories, site, title, "Simulated" if all(simulated) else "")


def _is_simulation(path: Path) -> bool:
    written = ("trace.owl", "track.csv", "truth.csv", "site.toml", "report.html")
    return all((path / name).is_file() for name in written)


def _traces_in(folder: Path) -> dict[str, Path]:
    """By the names of their tags. `owl simulate` gives the first tag's files no prefix."""
    traces = {
        "tag" if path.stem == "trace" else path.stem.removesuffix("-trace"): path
        for path in sorted(folder.glob("*.owl"), key=lambda path: (path.stem != "trace", path))
    }
    if not traces:
        raise OwlError(f"{folder}: holds no trace (*.owl); name a recording or a track")
    return traces
