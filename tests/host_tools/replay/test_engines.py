"""CPython and real MicroPython give the same integers."""

import pytest

from host_tools.errors import OwlError
from host_tools.recordings.formats import open_recording
from host_tools.recordings.site import read_site
from host_tools.replay import engines
from host_tools.replay.options import Options
from host_tools.replay.playback import Playback
from tests.loco_air import broadcasts, sniffer_table
from tests.runtimes import needs_micropython
from tests.usd_logs import flight, site_table, usd_log

pytestmark = needs_micropython


def assert_engines_agree(recording, site, **options):
    def run(engine):
        def keep(t_us, row):
            rows.append((t_us, *row))

        rows = []
        chosen = Options(site and read_site(site), engine=engine, **options)
        summary = Playback(open_recording(recording), chosen).run(keep, keep, None)
        assert summary.valid_rows > summary.rows / 4
        return rows

    assert run("cpython") == run("micropython")


@pytest.mark.parametrize(
    "options",
    [{"imu": False}, {}, {"height_m": 1.2}, {"estimator": "paper-tdoa"}],
    ids=["radio", "inertial", "2d", "paper-tdoa"],
)
def test_on_a_generated_flight(tmp_path, options):
    (tmp_path / "log").write_bytes(usd_log(flight(4)))
    (tmp_path / "site.csv").write_text(site_table())
    assert_engines_agree(tmp_path / "log", tmp_path / "site.csv", **options)


@pytest.mark.parametrize("version", [2, 3])
def test_on_generated_loco_frames(tmp_path, version):
    frames = broadcasts(version, 2, lambda t_s: (1 + t_s, 2, 1), noise_ticks=7, loss=0.1)
    (tmp_path / "sniffed").write_text(sniffer_table(frames))
    assert_engines_agree(tmp_path / "sniffed", None)


@pytest.mark.parametrize(("log", "imu"), [("0426-traj13", False), ("0425-traj4", True)])
def test_on_a_whole_real_flight(real_data, log, imu):
    flights = real_data / "flights"
    assert_engines_agree(flights / log, flights / f"anchors-{log[:4]}.csv", imu=imu)


def test_on_real_loco_frames(real_data):
    sniffer = real_data / "sniffer"
    assert_engines_agree(sniffer / "outputtest.yaml", sniffer / "anchors.csv", height_m=1)


def test_a_failure_inside_micropython_is_reported_with_its_cause():
    failure = pytest.raises(OwlError, match="micropython: stopped .*locator.protocol")
    with failure, engines.ENGINES["micropython"]({"protocol": "smoke signals"}):
        pass
