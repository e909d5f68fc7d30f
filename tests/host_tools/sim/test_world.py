import math

import numpy as np
import pytest

from host_tools.sim import faults, paths
from host_tools.sim.air import Wall
from host_tools.sim.antenna import Antenna
from host_tools.sim.crystal import Crystal
from host_tools.sim.tuning import Mode
from host_tools.sim.world import World
from tests.host_tools.sim.bare_host import (
    RXENAB,
    RXFCG,
    TICK_M,
    BareHost,
    hosts,
    range_m,
    signed,
)

TICKS_PER_S = 63_897_600_000


class TestCrystal:
    def test_picoseconds_survive_an_hour(self):
        crystal = Crystal(1, ppm=10, warm_up_ppm=2)
        ticks = crystal.ticks(3600.0)
        assert crystal.ticks(3600.0 + 5e-12) - ticks == pytest.approx(0.32, abs=0.07)
        assert crystal.ticks(crystal.when(ticks + 1e9, 3600.0)) == pytest.approx(
            ticks + 1e9, abs=0.1
        )
        assert abs(crystal.skew(3600.0) - 10e-6) < 5e-6

    def test_warm_up_is_over_after_half_a_minute(self):
        crystal = Crystal(1, ppm=3, warm_up_ppm=2, noise=0, on_s=100)
        assert crystal.skew(100.0) == pytest.approx(5e-6, abs=0.01e-6)
        assert crystal.skew(130.0) == pytest.approx(3.1e-6, abs=0.01e-6)

    @pytest.mark.parametrize("gap_s", [0.01, 0.2, 2.0])
    def test_its_wander_matches_the_measured_figures(self, gap_s):
        # A third difference of the phase, whose variance each kind of noise adds to.
        phases_s = [
            [crystal.ticks(step * gap_s) / TICKS_PER_S for step in range(4)]
            for crystal in (Crystal(seed, 0, 0) for seed in range(200))
        ]
        variance = 6 * 0.4e-9**2 * gap_s + 3e-9**2 * gap_s**3 + 0.55 * 3e-9**2 * gap_s**5
        assert np.diff(phases_s, 3).std() == pytest.approx(math.sqrt(variance), rel=0.15)


class TestAir:
    @pytest.mark.parametrize(
        ("length", "us"), [(12, 178.4), (41, 208.1), (42, 215.3), (127, 314.8)]
    )
    def test_air_time(self, length, us):
        mode = Mode(None)
        assert mode.before_marker_s + mode.after_marker_s(length) == pytest.approx(
            us / 1e6, abs=1e-7
        )

    @pytest.mark.parametrize("noise_ns", [0.06, 0.11])
    def test_timestamp_noise(self, noise_ns):
        a, b = hosts(0, 5, timestamp_noise_ns=noise_ns)
        flights = [b.hears(a) and signed(b.rx_stamp() - a.tx_stamp()) for _ in range(400)]
        assert np.std(flights) * TICK_M == pytest.approx(noise_ns * 0.2998, rel=0.1)

    def test_a_signal_fades_out_with_distance_or_at_the_range_limit(self):
        sender, near, far = hosts(0, 30, 45)
        assert near.hears(sender)
        assert not far.hears(sender)
        sender, near, far = hosts(0, 7, 9, range_m=8)
        assert near.hears(sender)
        assert not far.hears(sender)

    def test_a_wall_delays_and_weakens_only_what_crosses_it(self):
        walls = [
            Wall((2, -1), (2, 1), 6, 0.3),
            Wall((6, -1), (6, 1), 20),
            Wall((-1, 1), (-1, 2), 50),
        ]
        sender, beside, behind, behind_two = hosts(0, -3, 5, 7, walls=walls)
        assert range_m(sender, beside) == pytest.approx(3, abs=0.01)
        assert range_m(sender, behind) == pytest.approx(5.3, abs=0.01)
        assert not behind_two.hears(sender)

    def test_angle_bias_changes_a_range_by_no_more_than_its_limit(self):
        a, b = hosts(0, 5, angle_bias_m=0.3)
        errors_m = []
        for angle in np.linspace(0, math.tau, 24):
            b.board.antenna.move((5 * math.cos(angle), 5 * math.sin(angle), 0))
            errors_m.append(range_m(a, b) - 5)
        assert np.ptp(errors_m) > 0.15
        assert np.abs(errors_m).max() <= 0.3

    def test_an_antenna_pattern_reaches_its_peak(self):
        antenna = Antenna("a", (0, 0, 0), peak_bias_m=0.15, seed=3)
        directions = np.random.default_rng(1).normal(size=(2000, 3))
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        assert max(abs(antenna.bias_m(d)) for d in directions) == pytest.approx(0.15, rel=0.03)

    def test_the_last_frames_carrier_offset_can_be_read_minutes_later(self):
        a, b = hosts(0, 5)
        a.chip.crystal.pull(a.world.now_s, -10)
        b.hears(a)
        a.time.sleep_ms(120_000)
        a.send()
        assert b.read(0x27, 0x28, 3) == pytest.approx(17448, abs=400)

    def test_listeners_and_taps_see_the_traffic(self):
        a, b = hosts(0, 5)
        frames, transactions = [], []
        a.world.listen(frames.append)
        b.hears(a, b"hello")
        b.spi.tap = lambda mosi, miso: transactions.append((mosi, miso[1:]))
        b.raw("11 0000")
        assert [(frame.antenna.name, frame.payload) for frame in frames] == [("radio0", b"hello")]
        assert transactions == [(b"\x11\0\0", b"he")]


class Counter:
    """A node that counts frames and asks to be polled every 10 ms."""

    def __init__(self, board):
        self.host = BareHost(board).begin()
        self.host.command(RXENAB)
        self.polls_s, self.frames = [], 0

    def poll(self):
        self.polls_s.append(self.host.board.now_s)
        if self.host.irq():
            self.frames += 1
            self.host.command(RXENAB)
        return 10_000


class TestHostedBoards:
    @pytest.fixture
    def sender(self):
        (sender,) = hosts(0)
        sender.world.add_board("node", (5, 0, 0)).start(Counter)
        sender.world.run(0.025)
        return sender

    def test_a_node_is_polled_when_its_time_is_up_and_on_irq(self, sender):
        node = sender.world.boards["node"].node
        assert np.diff(node.polls_s) == pytest.approx([0.01], abs=50e-6)
        sender.send()
        assert node.frames == 1

    def test_a_stalled_node_is_not_polled(self, sender):
        node = sender.world.boards["node"].node
        faults.stall(sender.world, ["node"], 0.1)
        sender.send()
        sender.world.run(0.099)
        assert node.frames == 0
        sender.world.run(0.002)
        assert node.frames == 1

    def test_a_power_cut_builds_the_node_anew(self, sender):
        board = sender.world.boards["node"]
        sender.send()
        faults.power_off(sender.world, ["node"], for_s=0.1)
        sender.send()
        assert board.node is None
        sender.world.run(0.2)
        assert board.node.frames == 0
        sender.send()
        assert board.node.frames == 1

    def test_host_ticks_wrap_at_30_bits_and_drift(self):
        time = World().add_board("a", (0, 0, 0)).time
        before_us = time.ticks_us()
        time.sleep_ms(6000)
        assert time.ticks_us() < before_us < 1 << 30
        assert 0 < abs(time.us_at(1000) - time.us_at(0) - 10**9) <= 50_000


class TestFaults:
    def test_loss_takes_its_share_for_its_time(self):
        a, b = hosts(0, 5)
        faults.loss(a.world, 0.3, for_s=0.5)
        assert sum(b.hears(a) for _ in range(500)) == pytest.approx(350, abs=30)
        a.world.run(0.5)
        assert all(b.hears(a) for _ in range(20))

    def test_silence_and_split_cut_only_their_links(self):
        a, b, c = hosts(0, 3, 6)
        faults.silence(a.world, ["radio0"], for_s=0.01)
        assert [b.hears(a), a.hears(b), c.hears(b)] == [False, False, True]
        a, b, c = hosts(0, 3, 6)
        faults.split(a.world, ["radio0"], ["radio2"])
        assert [b.hears(a), c.hears(a)] == [True, False]

    def test_outliers_obstructions_and_teleports_change_the_range(self):
        a, b = hosts(0, 5)
        faults.outliers(a.world, 4, share=1, nodes=["radio1"])
        assert range_m(a, b) == pytest.approx(7, abs=0.01)
        faults.obstruct(a.world, ["radio0"], 2)
        assert range_m(a, b) == pytest.approx(9, abs=0.01)
        faults.teleport(a.world, ["radio1"], (-1, 0, 0))
        assert range_m(a, b) == pytest.approx(8, abs=0.01)

    @pytest.mark.parametrize("until", ["receiver-reset", "chip-reset"])
    def test_deafness_lasts_until_its_remedy(self, until):
        a, b = hosts(0, 5)
        faults.deafen(a.world, ["radio1"], until)
        assert not b.hears(a)
        b.reset_receiver()
        assert b.hears(a) == (until == "receiver-reset")
        assert b.begin().hears(a)

    def test_a_brown_out_restores_the_reset_values_and_excuses_the_host(self):
        a, b = hosts(0, 5)
        faults.brown_out(a.world, ["radio1"])
        assert b.read(0x00, 0, 4) == 0
        b.time.sleep_ms(5)
        assert b.read(0x1F, 0, 4) == 0x55
        assert not b.hears(a)

    @pytest.mark.parametrize(
        ("fault", "slow_id", "fast_id", "irq"),
        [
            ("absent", 0, 0, 0),
            ("miso-low", 0, 0, 1),
            ("miso-high", 0xFFFFFFFF, 0xFFFFFFFF, 1),
            ("no-irq", 0xDECA0130, 0xDECA0130, 0),
            ("slow-spi-only", 0xDECA0130, 0x6FE50098, 1),
        ],
    )
    def test_wiring_faults_differ(self, fault, slow_id, fast_id, irq):
        a, b = hosts(0, 5)
        b.hears(a)
        faults.miswire(a.world, ["radio1"], fault)
        assert (b.read(0x00, 0, 4), b.irq()) == (fast_id, irq)
        b.spi.init(baudrate=2_000_000)
        assert b.read(0x00, 0, 4) == slow_id

    def test_a_foreign_frame_is_received(self):
        (host,) = hosts(0)
        host.listen()
        faults.foreign_frame(host.world, (3, 0, 0), b"not ours")
        host.time.sleep_ms(1)
        assert host.status() & RXFCG
        assert host.payload() == b"not ours"


def test_a_circuit_waits_goes_round_and_stops():
    path = paths.circuit([(0, 0, 1), (3, 0, 1), (3, 4, 1)], 2.0, start_s=1, laps=1)
    expected = [(0, 0, 1), (2, 0, 1), (3, 3, 1), (0.6, 0.8, 1), (0, 0, 1)]
    assert np.allclose([path(t) for t in (0.5, 2, 4, 6.5, 9)], expected)


def test_an_orbit_goes_anticlockwise():
    assert paths.orbit((3, 1, 2), (1, 1), 1.0)(math.pi) == pytest.approx((1, 3, 2))
