"""Mistakes in sending, receiving and keeping time: each is committed here, and caught."""

import math

import numpy as np
import pytest

from host_tools.sim import faults
from host_tools.sim.board import Processor
from host_tools.sim.chip import ChipMisuse
from tests.host_tools.sim.bare_host import (
    ANTENNA_DELAY,
    HPDWARN,
    HRBPT,
    RX_ERRORS,
    RXDFR,
    RXDLYE,
    RXENAB,
    RXFCE,
    RXFCG,
    RXOVRR,
    RXPTO,
    RXRFTO,
    TICK_M,
    TICKS_PER_US,
    TRXOFF,
    TXDLYS,
    TXFRS,
    TXPUTE,
    TXSTRT,
    WAIT4RESP,
    WRAP,
    hosts,
    range_m,
    signed,
)

PREAMBLE_US = 138.4
SYS_CFG = 0x00041200


@pytest.fixture
def pair():
    return hosts(0, 5)


@pytest.fixture
def host():
    return hosts(0)[0]


def spoil_a_reception(a, b):
    faults.receive_errors(b.world, for_s=0.001)
    assert not b.hears(a)
    b.time.sleep_ms(1)


class TestStatus:
    def test_writing_zero_clears_nothing(self, host):
        host.send()
        host.write(0x0F, 0, 4, 0)
        assert host.status() & TXFRS

    def test_read_modify_write_wipes_unseen_events(self, pair):
        a, b = pair
        b.send()
        assert b.hears(a)
        b.write(0x0F, 0, 5, b.status() | TXFRS)
        assert not b.status() & RXFCG

    def test_hpdwarn_yields_to_trxoff_alone(self, host):
        host.send_in(50)
        host.write(0x0F, 0, 4, HPDWARN)
        assert host.status() & HPDWARN
        host.command(TRXOFF)
        assert not host.status() & HPDWARN

    def test_four_bytes_miss_txpute(self, host):
        host.send_in(PREAMBLE_US + 2)
        assert host.read(0x0F, 3, 2) & 0x0408 == 0x0400
        assert not host.read(0x0F, 0, 4) & HPDWARN
        host.time.sleep_ms(1)
        assert not host.status() & (TXFRS | TXPUTE)

    def test_an_old_txfrs_shows_while_a_delayed_send_waits(self, host):
        host.send()
        host.send_in(1000)
        assert host.status() & TXFRS
        assert host.chip.transmitter.sent == 1
        host.time.sleep_us(900)
        assert not host.status() & TXFRS


class TestDelayedSend:
    def test_the_stamp_drops_nine_bits_and_adds_the_antenna_delay(self, host):
        dx_time = host.send_in(1000)
        host.time.sleep_ms(2)
        assert host.tx_stamp() == (dx_time & ~511) + ANTENNA_DELAY
        assert host.tx_stamp() not in (dx_time & ~511, dx_time + ANTENNA_DELAY)

    def test_dx_time_is_not_the_start_of_the_preamble(self, host):
        host.send_in(PREAMBLE_US - 1)
        assert host.status() & HPDWARN

    def test_separate_writes_send_at_once(self, host):
        dx_time = host.send_in(5000, TXDLYS)
        host.command(TXSTRT)
        host.time.sleep_ms(6)
        assert signed(dx_time - host.tx_stamp()) > 4000 * TICKS_PER_US

    def test_a_late_one_goes_out_a_wrap_later_and_the_chip_is_deaf_meanwhile(self, pair):
        a, b = pair
        a.send_in(50)
        assert not a.hears(b)
        b.listen()
        a.time.sleep_ms(17_200)
        assert not (a.status() & (HPDWARN | TXFRS) or b.status() & RXFCG)
        a.time.sleep_ms(10)
        assert b.status() & RXFCG

    def test_over_half_a_wrap_early_warns_too(self, host):
        host.send_in(9e6)
        assert host.status() & HPDWARN

    @pytest.mark.parametrize(
        ("spare_us", "tx_clock", "sent"), [(5.2, 0x00, False), (5.2, 0x20, True), (5.6, 0x00, True)]
    )
    def test_a_barely_timely_one_vanishes_unless_the_tx_clock_is_forced_on(
        self, host, spare_us, tx_clock, sent
    ):
        host.write(0x36, 0, 1, tx_clock)
        host.send_in(PREAMBLE_US + spare_us)
        assert not host.status() & (HPDWARN | TXPUTE)
        host.time.sleep_ms(1)
        assert bool(host.status() & TXFRS) == sent


class TestBusyTransmitter:
    def test_txstrt_while_listening_is_dropped(self, pair):
        a, b = pair
        a.listen()
        b.listen()
        a.send()
        assert not (a.status() & TXFRS or b.status() & RXDFR)

    def test_txstrt_while_sending_is_dropped(self, host):
        host.load()
        host.command(TXSTRT)
        host.time.sleep_us(50)
        host.command(TXSTRT)
        host.time.sleep_ms(1)
        assert host.chip.transmitter.sent == 1

    @pytest.mark.parametrize("after_us", [0, 100, 160])
    def test_trxoff_before_txfrs_loses_the_frame(self, pair, after_us):
        a, b = pair
        b.listen()
        a.load()
        a.command(TXSTRT)
        a.time.sleep_us(after_us)
        a.command(TRXOFF)
        a.time.sleep_ms(1)
        assert not (a.status() & TXFRS or b.status() & RXFCG)

    @pytest.mark.parametrize("change", ["89 00", "8A 0000000000"])
    def test_changing_a_pending_send(self, host, change):
        host.send_in(1000)
        with pytest.raises(ChipMisuse, match="pending"):
            host.raw(change)


class TestWhenTheChipListens:
    def test_not_while_idle(self, pair):
        a, b = pair
        a.send()
        assert not b.status() & RXDFR

    def test_not_after_a_good_frame(self, pair):
        a, b = pair
        b.hears(a, b"first")
        a.send(b"second")
        assert b.payload() == b"first"

    def test_not_while_waiting_to_send_but_afterwards_if_asked(self, pair):
        a, b = pair
        b.send_in(1000, TXSTRT | TXDLYS | WAIT4RESP)
        a.send()
        assert not b.status() & RXDFR
        a.time.sleep_ms(1)
        a.send()
        assert b.status() & RXFCG

    @pytest.mark.parametrize(("late_us", "heard"), [(40, True), (58, False), (120, False)])
    def test_not_when_half_the_preamble_passes_before_the_16_us_are_up(self, pair, late_us, heard):
        a, b = pair
        a.load()
        a.command(TXSTRT)
        b.time.sleep_us(late_us)
        b.command(RXENAB)
        b.time.sleep_ms(1)
        assert bool(b.status() & RXFCG) == heard

    def test_not_before_a_delayed_enable(self, pair):
        a, b = pair
        b.send_in(1000, RXENAB | RXDLYE)
        a.send()
        assert not b.status() & RXDFR
        a.time.sleep_ms(1)
        a.send()
        assert b.status() & RXFCG

    @pytest.mark.parametrize(("rival_x_m", "heard"), [(4, False), (25, True)])
    def test_overlapping_frames_fail_unless_one_is_much_stronger(self, rival_x_m, heard):
        listener, sender, rival = hosts(0, -3, rival_x_m)
        listener.listen()
        for radio in (sender, rival):
            radio.load()
            radio.command(TXSTRT)
        listener.time.sleep_ms(1)
        assert bool(listener.status() & RXFCG) == heard
        assert bool(listener.status() & RX_ERRORS) != heard


class TestReceiverReset:
    def test_with_it_the_next_timestamp_is_right(self, pair):
        spoil_a_reception(*pair)
        pair[1].reset_receiver()
        assert range_m(*pair) == pytest.approx(5, abs=0.01)

    def test_skipped_after_an_error(self, pair):
        spoil_a_reception(*pair)
        assert abs(range_m(*pair) - 5) > 0.4

    def test_skipped_after_a_frame_timeout(self, pair):
        a, b = pair
        b.write(0x0C, 0, 2, 1000)
        b.set(SYS_CFG=SYS_CFG | 1 << 28)
        b.listen()
        b.time.sleep_ms(2)
        assert b.status() & RXRFTO
        assert abs(range_m(a, b) - 5) > 0.4

    def test_not_needed_after_a_preamble_timeout(self, pair):
        a, b = pair
        b.write(0x27, 0x24, 2, 20)
        b.listen()
        b.time.sleep_ms(2)
        assert b.status() & RXPTO
        assert range_m(a, b) == pytest.approx(5, abs=0.01)

    def test_automatic_restart_skips_it_and_hides_the_error(self, pair):
        a, b = pair
        b.set(SYS_CFG=SYS_CFG | 1 << 29)
        spoil_a_reception(a, b)
        assert not b.status() & RX_ERRORS
        assert abs(range_m(a, b) - 5) > 0.4


class TestResults:
    def test_rxdfr_comes_with_a_bad_crc_too(self, pair):
        a, b = pair
        b.listen()
        a.load(b"no crc at the end", length=17)
        a.command(TXSTRT | 1)
        a.time.sleep_ms(1)
        assert b.status() & (RXDFR | RXFCE | RXFCG) == RXDFR | RXFCE

    def test_the_raw_stamp_is_too_coarse_for_ranging(self, pair):
        a, b = pair
        stamps, raws = [], []
        for index in range(20):
            b.board.antenna.move((5 + index / 100, 0, 0))
            b.hears(a)
            stamps.append(signed(b.rx_stamp() - a.tx_stamp()))
            raws.append(signed(b.read(0x15, 9, 5) - a.tx_stamp()))
        assert len(set(stamps)) == 20
        assert len(set(raws)) <= 2

    def test_a_later_frame_replaces_them(self, pair):
        a, b = pair
        b.hears(a, b"first")
        stamp = b.rx_stamp()
        b.hears(a, b"second")
        assert b.payload() == b"second"
        assert b.rx_stamp() != stamp


class TestDoubleBuffer:
    @pytest.fixture
    def pair(self):
        a, b = hosts(0, 5)
        b.set(SYS_CFG=0x00040200)
        return a, b

    def test_toggling_gives_each_frame_in_turn(self, pair):
        a, b = pair
        b.hears(a, b"first")
        b.hears(a, b"second")
        assert b.payload() == b"first"
        b.command(HRBPT)
        assert b.payload() == b"second"

    def test_unaligned_pointers_hide_the_frame(self, pair):
        a, b = pair
        b.command(HRBPT)
        assert not b.hears(a)

    def test_toggling_early_throws_the_frame_away(self, pair):
        a, b = pair
        b.hears(a)
        b.command(HRBPT)
        assert b.read(0x10, 0, 1) == 0

    def test_never_toggling_overruns_and_corrupts_the_stored_frames(self, pair):
        a, b = pair
        b.hears(a)
        stamp = b.rx_stamp()
        b.hears(a)
        b.hears(a)
        assert b.status() & RXOVRR
        assert b.rx_stamp() != stamp

    def test_the_carrier_integrator_belongs_to_the_newest_frame(self, pair):
        a, b = pair
        b.hears(a, b"first")
        a.chip.crystal.pull(a.world.now_s, 10)
        b.hears(a, b"second")
        assert b.payload() == b"first"
        assert b.read(0x27, 0x28, 3) == pytest.approx(0x1FBBD8, abs=400)


class TestCounter:
    def test_it_wraps_at_40_bits_when_asked(self):
        (host,) = hosts(0, unit={"wrap_at_s": 0.1})
        before = host.now()
        host.world.run_until(0.101)
        assert before > WRAP - 0.1e6 * TICKS_PER_US
        assert host.now() == pytest.approx(1000 * TICKS_PER_US, rel=0.001)

    def test_it_starts_anywhere_so_32_bits_or_a_float32_will_not_hold_it(self):
        stamps = [host.now() + ANTENNA_DELAY for host in hosts(*range(8))]
        assert len({stamp >> 32 for stamp in stamps}) > 4
        assert max(abs(int(np.float32(stamp)) - stamp) for stamp in stamps) * TICK_M > 10


class TestClockOffset:
    def test_ignoring_it_spoils_a_range(self, pair):
        a, b = pair
        a.chip.crystal.pull(a.world.now_s, 10)
        assert range_m(a, b) > 5.5

    def test_a_faster_sender_reads_negative_in_21_bits(self, pair):
        a, b = pair
        a.chip.crystal.pull(a.world.now_s, 10)
        b.hears(a)
        assert b.read(0x27, 0x28, 3) - (1 << 21) == pytest.approx(-17448, abs=400)

    def test_a_timeout_unit_is_longer_than_a_microsecond(self, host):
        host.write(0x0C, 0, 2, 10_000)
        host.set(SYS_CFG=SYS_CFG | 1 << 28)
        host.command(RXENAB)
        host.time.sleep_us(10_240)
        assert not host.status() & RXRFTO
        host.time.sleep_us(20)
        assert host.status() & RXRFTO


class TestDelaysAndBias:
    @pytest.mark.parametrize(("times", "expected_m"), [(0, 159.2), (1, 5.0), (2, -149.2)])
    def test_antenna_delay_omitted_or_applied_twice(self, pair, times, expected_m):
        for radio in pair:
            radio.set(TX_ANTD=times * ANTENNA_DELAY, LDE_RXANTD=times * ANTENNA_DELAY)
        assert range_m(*pair) == pytest.approx(expected_m, abs=0.05)

    def test_a_units_true_delay_is_apart_from_its_registers(self):
        pair = hosts(0, 5, unit={"antenna_delay_error_m": 0.2})
        assert range_m(*pair) == pytest.approx(5.4, abs=0.01)

    @pytest.mark.parametrize(("distance_m", "bias_m"), [(1, -0.11), (2, -0.08), (5, 0), (10, 0.04)])
    def test_strong_signals_read_short_as_in_decawaves_table(self, distance_m, bias_m):
        pair = hosts(0, distance_m, level_bias=True)
        assert range_m(*pair) - distance_m == pytest.approx(bias_m, abs=0.012)

    def test_the_level_shown_saturates(self):
        a, b = hosts(0, 1.25)  # -65 dBm, where the bias is -100 mm; at -78.5 dBm it is +16 mm
        b.hears(a)
        symbols = (b.read(0x10, 0, 4) >> 20) - 5
        shown_dbm = 10 * math.log10(b.read(0x12, 6, 2) * 2**17 / symbols**2) - 121.74
        assert shown_dbm == pytest.approx(-78.5, abs=0.2)


class TestTheHostIsNotInstant:
    def test_calls_and_spi_bytes_take_time(self):
        (host,) = hosts(0, processor=Processor())
        start_s = host.world.now_s
        host.raw("89" + "00" * 104)
        assert host.world.now_s - start_s == pytest.approx(80e-6 + 3 * 3e-6, rel=0.01)

    @pytest.mark.parametrize(("work_on_frame", "stall_s"), [(False, 0), (True, 0), (False, 0.002)])
    def test_computing_or_a_collection_misses_the_slot(self, work_on_frame, stall_s):
        a, b = hosts(0, 5, processor=Processor())
        b.hears(a)
        slot = b.now() + round(350 * TICKS_PER_US)
        if work_on_frame:
            b.payload()
            b.command(RXENAB)
        b.board.stall(stall_s)
        b.command(TRXOFF)
        b.load()
        b.write(0x0A, 0, 5, slot % WRAP)
        b.command(TXSTRT | TXDLYS)
        assert bool(b.status() & HPDWARN) == bool(work_on_frame or stall_s)
