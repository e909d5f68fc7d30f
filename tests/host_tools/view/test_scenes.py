import pickle
from types import SimpleNamespace

import pytest

from device.estimation import reasons
from device.roles.advice import advise
from host_tools.errors import OwlError, OwlWarning
from host_tools.live.gate import Drops, Limits
from host_tools.live.messages import Health, Notice
from host_tools.recordings.layout import Site, SiteAnchor
from host_tools.recordings.site import read_site
from host_tools.replay.options import Options
from host_tools.view.live_scene import LiveScene
from host_tools.view.recorded_scene import read_scene
from host_tools.view.scene import Question
from tests.host_tools.view.crowd import ANCHORS, RATE_HZ, Crowd, fix_of, track_table
from tests.usd_logs import START_S, flight, position_m, site_table, usd_log

STARTING = (reasons.SILENCE, reasons.FEW_ANCHORS, reasons.SEARCHING)


class Rig:
    def __init__(self, *names, site=None):
        self.crowd, self.step = Crowd(names), 0
        self.scene = LiveScene("", site, Drops(), lambda: self.step / RATE_HZ)

    def run(self, seconds):
        for _ in range(round(seconds * RATE_HZ)):
            self.step += 1
            self.scene.take(self.crowd.messages(self.step))

    def state(self, **question):
        return SimpleNamespace(**self.scene.state(Question(**question)))

    def health(self, **question):
        return [anchor["health"] for anchor in self.state(**question).anchors]


def recorded(*paths, site=None):
    return read_scene(paths, Options(site, imu=False), lambda _share: None)


def test_a_trail_has_ten_points_a_second_and_is_handed_over_once():
    rig = Rig("a")
    rig.run(1)
    first = rig.state()
    rig.run(1)
    (tag,) = rig.state(since_s=first.now_s).tags
    assert [point[0] for point in tag["trail"]] == pytest.approx([1.02 + n / 10 for n in range(10)])
    assert first.tags[0]["trail"] + tag["trail"] == rig.state().tags[0]["trail"]
    assert tag["position"] == pytest.approx(fix_of("a", 2)[2:5], abs=1e-3)


def test_no_line_is_drawn_across_invalid_fixes_or_an_absence():
    rig, states = Rig("a"), []
    for reason, absent in [(0, ""), (reasons.HEIGHT, ""), (0, ""), (0, "a"), (0, "")]:
        rig.crowd.reasons, rig.crowd.absent = {"a": reason}, {absent}
        rig.run(3)
        states.append(rig.state().tags[0]["state"])
    assert states == ["valid", "invalid", "valid", "gone", "valid"]
    starts = [t for t, *_, joined in rig.state().tags[0]["trail"] if not joined]
    assert starts == pytest.approx([0.02, 6.02, 12.02])


def test_an_invalid_fix_has_its_reason_with_the_anchor_to_blame_and_a_vague_one_no_place():
    rig = Rig("a")
    rig.crowd.reasons["a"] = reasons.BLOCKED
    rig.crowd.anchors = (*ANCHORS[:5], ANCHORS[5]._replace(blocked=True))
    rig.run(1)
    (tag,) = rig.state().tags
    assert (tag["words"], tag["remedy"]) == advise(reasons.BLOCKED, [5])[1:]
    assert "anchor 5" in tag["words"] and tag["position"]
    rig.scene.take([fix_of("a", 1, reason=200)._replace(sx=100)])
    (tag,) = rig.state().tags
    assert "does not know" in tag["words"] and tag["position"] is None


def test_anchors_are_judged_by_all_tags_or_by_the_chosen_one():
    rig = Rig("a", "b", site=Site({9: SiteAnchor((1, 1, 1))}))
    assert rig.health() == ["no report"]
    rig.run(1)
    changes = [{"blocked": True}, {"age_s": 3}, {"left_out": True}]
    troubled = tuple(
        anchor._replace(**each) for anchor, each in zip(ANCHORS, changes, strict=False)
    )
    rig.scene.take([Health("a", 1, troubled)])
    assert rig.health()[:4] == ["blocked for 1 of 2", "good", "wrong position", "good"]
    assert rig.health(tag="a")[:4] == ["blocked", "silent", "wrong position", "not heard"]
    assert rig.health(tag="b") == ["good"] * 6 + ["not heard"]
    rig.crowd.absent = {"a", "b"}
    rig.run(3)
    assert rig.health() == ["no report"] * 7


def test_a_notice_and_a_tag_that_is_gone_are_shown_for_a_while():
    rig = Rig()
    rig.scene.take([Notice("the cable was pulled"), fix_of("a", 0)])
    rig.step += 10 * RATE_HZ
    assert (rig.state().notice, rig.state().tags[0]["quiet_s"]) == ("the cable was pulled", 10)
    rig.step += 600 * RATE_HZ
    rig.scene.take([])
    assert (rig.state().notice, rig.state().tags) == ("", [])


def test_the_scene_stops_growing_however_long_tags_send_and_however_many_come():
    rig, sizes = Rig("a"), []
    for minute in range(4):
        rig.run(61)
        for n in range(200):
            rig.scene.take([fix_of(f"{minute}-{n:03}", 0), fix_of("a", rig.step / RATE_HZ)])
            rig.step += 1
        sizes.append(len(pickle.dumps({**vars(rig.scene), "_clock": None})))
    assert max(sizes) < 1.01 * sizes[0]
    assert len(rig.state().tags) == Limits.tags


def test_a_recording_is_replayed_and_shown_at_any_moment(tmp_path):
    (tmp_path / "flight").write_bytes(usd_log(list(flight(2))))
    (tmp_path / "site.csv").write_text(site_table())
    scene = recorded(tmp_path / "flight", site=read_site(tmp_path / "site.csv"))
    assert scene.setup()["recording"]["duration_s"] == pytest.approx(2)
    late, early = (scene.state(Question(at_s=at_s)) for at_s in (1.5, 0))
    assert late["tags"][0]["position"] == pytest.approx(position_m(START_S + 1.5), abs=0.25)
    assert {anchor["health"] for anchor in late["anchors"]} == {"good"}
    assert (early["tags"][0]["state"], early["tags"][0]["trail"]) == ("invalid", [])
    assert early["tags"][0]["words"] in [advise(each).words for each in STARTING]
    assert [scene.state(Question(at_s=at_s))["now_s"] for at_s in (-5, 99)] == [0, 2]


def test_tracks_play_side_by_side_with_their_anchor_logs(tmp_path):
    (tmp_path / "long.csv").write_text(track_table(10, invalid=(4, 5)))
    (tmp_path / "short.tum").write_text("7 1 2 3 0 0 0 1\n8 1 2 4 0 0 0 1\n")
    rows = [f"{100 + n / 10},3,1,2,3,{min(n, 50) / 1000},0" for n in range(100)]
    (tmp_path / "long.anchors.csv").write_text("\n".join(["t,id,x,y,z,residual,bias", *rows]))
    scene = recorded(tmp_path / "long.csv", tmp_path / "short.tum")
    long, _ = scene.setup()["recording"]["tags"]
    assert long["invalid_spans"] == [pytest.approx([4, 4.98])]
    assert [t for t, *_, joined in long["route"] if not joined] == [0, 5]
    states = [scene.state(Question(at_s=at_s)) for at_s in (1, 4.5, 6)]
    assert [[tag["state"] for tag in state["tags"]] for state in states] == [
        ["valid", "valid"],
        ["invalid", "gone"],
        ["valid", "gone"],
    ]
    assert states[0]["tags"][1]["position"] == [1, 2, 4]
    assert "does not say why" in states[1]["tags"][0]["words"]
    assert [state["anchors"][0]["health"] for state in states] == ["good", "good", "not used"]


def test_a_simulations_folder_shows_each_tag_and_the_anchor_that_stands_elsewhere(owl, tmp_path):
    tags = '[[tag]]\nposition_m = [0, 0, 2]\n[[tag]]\nname = "b"\nposition_m = [1, -1, 3]'
    moved = "[[anchor]]\nid = 3\ntrue_position_m = [1.0, -2.2, 5.0]"
    scenario = f'version = 1\nbase = "paper-room"\nduration_s = 1.5\n{tags}\n{moved}'
    (tmp_path / "s.toml").write_text(scenario)
    assert owl("simulate", tmp_path / "s.toml", "--out", tmp_path / "run").code == 0
    with pytest.warns(OwlWarning, match="anchor 3"):
        scene = recorded(tmp_path / "run")
    health = [anchor["health"] for anchor in scene.state(Question(at_s=9))["anchors"]]
    assert health == ["wrong position" if id_ == 3 else "good" for id_ in range(8)]
    assert scene.setup()["note"] == "Simulated"
    assert {tag["name"]: tag["position"] for tag in scene.state(Question(at_s=9))["tags"]} == {
        "tag": pytest.approx([0, 0, 2], abs=0.3),
        "b": pytest.approx([1, -1, 3], abs=0.3),
    }


@pytest.mark.parametrize("content", [b"", b"t,x,y,z\n", b"dear diary\n", bytes(range(256))])
def test_a_file_with_nothing_to_show_is_named(tmp_path, content):
    (tmp_path / "notes").write_bytes(content)
    with pytest.raises(OwlError, match="notes: "):
        recorded(tmp_path / "notes")


def test_the_live_map_shows_each_anchor_once_and_as_the_site_names_it(tmp_path):
    (site := tmp_path / "site.csv").write_text("id,x,y,z\ndoor,0,0,1\n101,5,0,2\n")
    rig = Rig("a", site=read_site(site))
    rig.run(1.5)
    assert [anchor["id"] for anchor in rig.state().anchors][:3] == ["door", "101", 2]
