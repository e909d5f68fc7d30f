"""The driver on the strict chip model, which raises at any use that the manual leaves undefined."""

import itertools
from array import array
from ctypes import addressof, c_char
from random import Random

import pytest

from device.dw1000 import DW1000, NOTHING, RECEIVED, RX_ERROR, SENT, RadioError, RadioSettings
from device.dw1000.diagnostics import read_register, write_register
from host_tools.runtimes.checked import CheckedDevice
from host_tools.sim import faults
from host_tools.sim.chip import Unit
from host_tools.sim.world import World

WRAP = 1 << 40
TICKS_PER_US = 63897.6
M_PER_TICK = 4.69176e-3


class Link:
    """Two listening radios, `a` and `b`, whose clocks run at one rate."""

    def __init__(self, distance_m=5.0, driver=DW1000, begin=True, **unit):
        self.world = World(1, timestamp_noise_ns=0)
        unit = Unit(ppm=0, warm_up_ppm=0, crystal_noise=0, **unit)
        self.board_a = self.world.add_board("a", (0, 0, 0), unit)
        self.board_b = self.world.add_board("b", (distance_m, 0, 0), unit)
        self.a, self.b = driver(*self.board_a.wires), driver(*self.board_b.wires)
        if begin:
            self.begin()

    def begin(self, **keywords):
        for radio in self.a, self.b:
            radio.begin(RadioSettings(**keywords))
            radio.listen()

    def carry(self, sender, receiver, data=b"ping"):
        """Send a frame; gives the receiver's timestamp less the sender's."""
        sender.send(data, len(data))
        self.world.run(sender.settings.air_time_us(len(data)) * 1e-6 + 20e-6)
        assert (sender.poll(), receiver.poll()) == (SENT, RECEIVED)
        assert receiver.frame[: receiver.rx[0]] == data
        return (receiver.rx[1] << 20 | receiver.rx[2]) - ticks(sender.read_send_time)

    def range_m(self):
        both_ways = self.carry(self.a, self.b) + self.carry(self.b, self.a)
        return ((both_ways + WRAP // 2) % WRAP - WRAP // 2) / 2 * M_PER_TICK


def ticks(read):
    out = array("i", [0, 0])
    read(out)
    return out[0] << 20 | out[1]


def send_in(radio, delay_us, how="send_at"):
    when = (ticks(radio.read_time) + round(delay_us * TICKS_PER_US) + 511) % WRAP
    return getattr(radio, how)(b"later", 5, when >> 20, when & 0xFFFFF), when


@pytest.fixture
def link():
    return Link()


@pytest.mark.parametrize("prf_mhz", [16, 64])
@pytest.mark.parametrize("channel", [1, 2, 3, 4, 5, 7])
def test_every_rate_preamble_and_sfd_measures_the_distance(channel, prf_mhz):
    link = Link(10.0, begin=False)
    preambles = (64, 128, 256, 512, 1024, 1536, 2048, 4096)
    for rate_kbps, shortest in (110, 1024), (850, 128), (6800, 64):
        fitting = preambles[preambles.index(shortest) :]
        for symbols, sfd in itertools.product(fitting, ("standard", "decawave")):
            mode = {"rate_kbps": rate_kbps, "preamble_symbols": symbols, "sfd": sfd}
            link.begin(channel=channel, prf_mhz=prf_mhz, **mode)
            assert link.range_m() == pytest.approx(10.0, abs=0.01), mode


def test_every_preamble_code_carries_frames(link):
    codes = {(1, 16): (1, 2), (2, 16): (3, 4), (3, 16): (5, 6), (4, 16): (7, 8)}
    codes |= {(5, 64): (9, 10, 11, 12), (7, 64): (17, 18, 19, 20)}
    for (channel, prf_mhz), choices in codes.items():
        for code in choices:
            link.begin(channel=channel, prf_mhz=prf_mhz, preamble_code=code)
            assert link.range_m() == pytest.approx(5.0, abs=0.02)


def test_frames_of_every_length_arrive_whole_in_32_bit_arithmetic():
    link, random = Link(driver=CheckedDevice().module("device.dw1000").DW1000), Random(1)
    for length in range(126):
        link.carry(link.a, link.b, random.randbytes(length))
        assert link.b.rx[0] == length


@pytest.mark.parametrize(("size", "length"), [(200, 126), (4, 5), (4, -1)])
def test_a_length_that_cannot_be_sent_is_refused(link, size, length):
    with pytest.raises(ValueError, match="0 to 125 bytes"):
        link.a.send(bytes(size), length)


def test_a_frame_takes_seven_transactions_and_a_quiet_poll_none(link):
    transactions = []
    link.board_b.spi.tap = lambda mosi, _: transactions.append(mosi)
    assert link.b.poll() == NOTHING
    assert transactions == []
    link.carry(link.a, link.b)
    assert len(transactions) == 7


def test_the_range_bias_is_real_and_the_correction_removes_it():
    link = Link(2.0)
    assert link.range_m() == pytest.approx(2.0, abs=0.01)
    link.begin(correct_range_bias=False)
    assert link.range_m() < 1.93


def test_the_level_is_that_of_free_space(link):
    link.carry(link.a, link.b)
    assert link.b.rx[3] / 256 == pytest.approx(-77.0, abs=1)  # -14.3 dBm less 62.7 dB
    assert 0 <= link.b.rx[3] - link.b.rx[4] < 6 * 256


def test_antenna_delays_are_applied_once_each(link):
    link.begin(tx_antenna_delay_ticks=16436 + 100, rx_antenna_delay_ticks=16436 + 30)
    assert link.range_m() == pytest.approx(5.0 - 130 * M_PER_TICK, abs=0.01)


@pytest.mark.parametrize("blank_otp", [False, True])
def test_the_crystal_gets_its_factory_trim_or_the_middle_one(blank_otp):
    link = Link(blank_otp=blank_otp)
    assert link.board_a.chip.crystal.skew(link.world.now_s) == pytest.approx(0, abs=1e-8)
    assert link.range_m() == pytest.approx(5.0, abs=0.01)


def test_a_given_trim_replaces_the_factorys(link):
    link.begin(crystal_trim=0)
    assert read_register(link.a, "FS_XTALT") == 0x60


@pytest.mark.parametrize("wrap_at_s", [None, 0.0505])
def test_a_delayed_send_has_the_predicted_timestamp(wrap_at_s):
    link = Link(wrap_at_s=wrap_at_s)
    link.world.run_until(0.05)
    in_time, when = send_in(link.a, 1000)
    link.world.run(0.0012)
    assert (in_time, link.a.poll(), link.b.poll()) == (True, SENT, RECEIVED)
    assert ticks(link.a.read_send_time) == (when & ~511) + 16436
    assert link.b.frame[: link.b.rx[0]] == b"later"


def test_a_late_send_is_dropped_for_good_and_the_radio_listens(link):
    assert send_in(link.a, 100)[0] is False
    link.carry(link.b, link.a)
    link.world.run(18)
    assert (link.a.poll(), link.b.poll()) == (NOTHING, NOTHING)


def test_around_the_deadline_each_send_either_leaves_or_is_reported_late(link):
    outcomes = set()
    for step in range(500):  # finer than the 0.4 us in which erratum TX-1 strikes
        in_time, _ = send_in(link.a, 240 + 0.2 * step)
        link.world.run(0.0005)
        outcomes.add((in_time, link.a.poll(), link.b.poll()))
    assert outcomes == {(False, NOTHING, NOTHING), (True, SENT, RECEIVED)}


def test_listen_gives_up_a_pending_send(link):
    assert send_in(link.a, 5000)[0]
    link.a.listen()
    link.carry(link.b, link.a)
    link.world.run(0.01)
    assert (link.a.poll(), link.b.poll()) == (NOTHING, NOTHING)


def test_an_answer_that_comes_before_the_poll_is_kept(link):
    link.a.send(b"ping", 4)
    link.world.run(0.0003)
    assert link.b.poll() == RECEIVED
    link.b.send(b"pong", 4)
    link.world.run(0.0003)
    assert [link.a.poll() for _ in range(3)] == [SENT, RECEIVED, NOTHING]
    assert link.a.frame[:4] == b"pong"


def test_an_answer_is_armed_in_six_transfers_and_the_frame_before_it_is_read_meanwhile(link):
    for _ in range(2):  # the first also sets the length
        link.a.send(b"ping", 4)
        link.world.run(0.0003)
        sent = []
        link.board_b.spi.tap = lambda mosi, _, sent=sent: sent.append(mosi[:2].hex())
        assert send_in(link.b, 1000, "answer_at")[0]
        assert (link.a.poll(), link.b.poll(), link.b.poll()) == (SENT, RECEIVED, NOTHING)
        assert link.b.frame[: link.b.rx[0]] == b"ping"
        link.world.run(0.0015)
        assert (link.b.poll(), link.a.poll()) == (SENT, RECEIVED)
        assert link.a.frame[: link.a.rx[0]] == b"later"
    assert sent.index("8d86") == 6  # after the reading of the time
    assert "8d00" not in sent  # RXENAB, which would come while the send waits
    assert link.range_m() == pytest.approx(5.0, abs=0.01)


@pytest.mark.parametrize("before", ["another length", "a restart", "a failed frame", "lateness"])
def test_an_answer_leaves_out_nothing_that_is_needed(link, before):
    assert send_in(link.b, 1000, "answer_at")[0]
    link.b.listen()
    if before == "another length":
        link.carry(link.b, link.a, b"a longer frame")
    elif before == "a restart":
        link.begin()
    else:
        if before == "a failed frame":
            faults.receive_errors(link.world, ["b"], for_s=0.0005)
        link.a.send(b"ping", 4)
        link.world.run(0.0006)
        assert link.a.poll() == SENT
    if before == "lateness":
        assert not send_in(link.b, 100, "answer_at")[0]
        link.carry(link.a, link.b)
        link.carry(link.a, link.b)
    assert send_in(link.b, 1000, "answer_at")[0]
    link.world.run(0.0015)
    assert (link.b.poll(), link.a.poll()) == (SENT, RECEIVED)
    assert link.a.frame[: link.a.rx[0]] == b"later"
    assert link.range_m() == pytest.approx(5.0, abs=0.01)


def test_an_idle_radio_hears_nothing(link):
    link.b.idle()
    link.a.send(b"ping", 4)
    link.world.run(0.001)
    assert link.b.poll() == NOTHING


@pytest.mark.parametrize("polled", [True, False])
def test_the_timestamp_after_a_failed_frame_is_right(link, polled):
    for _ in range(10):
        faults.receive_errors(link.world, ["b"], for_s=0.0005)
        link.a.send(b"ping", 4)
        link.world.run(0.0006)
        assert link.a.poll() == SENT
        if polled:
            assert link.b.poll() == RX_ERROR
        else:  # the send wipes the error's flags
            link.carry(link.b, link.a)
        assert link.range_m() == pytest.approx(5.0, abs=0.01)


def test_a_frame_without_a_timestamp_is_an_error(link):
    link.board_b.chip.lde_loaded = False
    link.a.send(b"ping", 4)
    link.world.run(0.001)
    assert link.b.poll() == RX_ERROR


def test_an_empty_interrupt_disturbs_no_pending_send(link):
    assert send_in(link.a, 1000)[0]
    faults.empty_interrupt(link.world, ["a"])
    assert link.a.poll() == NOTHING
    link.world.run(0.002)
    assert (link.a.poll(), link.b.poll()) == (SENT, RECEIVED)


def test_a_brown_out_is_noticed_and_begin_mends_it(link):
    assert link.a.healthy()
    faults.brown_out(link.world, ["a"])
    assert not link.a.healthy()
    link.world.run(0.01)
    assert (link.a.healthy(), link.a.poll()) == (False, NOTHING)
    link.begin()
    assert link.range_m() == pytest.approx(5.0, abs=0.01)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("absent", "no DW1000 found"),
        ("miso-low", r"reads 00000000\): MISO stays low"),
        ("miso-high", r"reads FFFFFFFF\): MISO stays high"),
        ("slow-spi-only", "fails on fast SPI"),
    ],
)
def test_bad_wiring_is_named_and_hangs_nothing(link, fault, message):
    faults.miswire(link.world, ["a"], fault)
    start_s = link.world.now_s
    faults.empty_interrupt(link.world, ["a"])
    assert link.a.poll() != RECEIVED
    send_in(link.a, 1000)
    assert not link.a.healthy()
    with pytest.raises(RadioError, match=message):
        link.a.begin(RadioSettings())
    assert link.world.now_s - start_s < 0.025


def test_slow_wiring_works_at_a_slow_rate():
    link = Link(driver=lambda *wires: DW1000(*wires, spi_hz=2_000_000), begin=False)
    faults.miswire(link.world, [], "slow-spi-only")
    link.begin()
    assert link.range_m() == pytest.approx(5.0, abs=0.01)


def test_spi_beyond_the_chips_limit_is_refused(link):
    with pytest.raises(ValueError, match="spi_hz"):
        DW1000(*link.board_a.wires, spi_hz=21_000_000)


def test_the_dump_names_registers_and_flags_and_changes_nothing(link, capsys):
    link.a.send(b"ping", 4)
    link.world.run(0.001)
    link.b.dump()
    lines = {line.split()[1]: line for line in capsys.readouterr().out.splitlines()}
    assert lines["DEV_ID"] == "00:0000 DEV_ID     DECA0130"
    assert lines["LDE_RXANTD"] == "2E:1804 LDE_RXANTD 4034"
    assert "RXDFR RXFCG" in lines["SYS_STATUS"]
    assert lines["SYS_STATE"].endswith("IDLE")
    assert link.b.poll() == RECEIVED


def test_registers_are_reached_by_name_except_the_otps(link):
    link.a.idle()
    write_register(link.a, "PANADR", 0xA55A1234)
    assert read_register(link.a, "PANADR") == 0xA55A1234
    with pytest.raises(ValueError, match="for good"):
        write_register(link.a, "OTP_CTRL", 0x40)
    with pytest.raises(ValueError, match="no register is named const"):
        read_register(link.a, "const")


def test_a_bus_that_writes_whole_words_changes_no_level():
    def levels(spilt):
        link = Link(begin=False)
        spi = link.board_b.spi

        def write_readinto(request, reply):
            reply[:] = spi.exchange(bytes(request))
            if isinstance(reply, memoryview):
                start, base = (addressof(c_char.from_buffer(each)) for each in (reply, reply.obj))
                end = start - base + len(reply)
                for at in range(end, min(end + -len(reply) % 4, len(reply.obj))):
                    reply.obj[at] |= spilt

        spi.write_readinto = write_readinto
        link.b = DW1000(*link.board_b.wires)
        link.begin()
        link.carry(link.a, link.b)
        return link.b.rx

    assert levels(0xFF) == levels(0)
