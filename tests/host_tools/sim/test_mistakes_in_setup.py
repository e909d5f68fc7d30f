"""Mistakes in talking to the chip and in setting it up: each is committed here, and caught."""

import pytest

from host_tools.sim import faults
from host_tools.sim.chip import ChipMisuse
from tests.host_tools.sim.bare_host import (
    LDEDONE,
    RXDFR,
    RXFCE,
    RXFCG,
    RXSFDTO,
    SETTINGS,
    TRXOFF,
    TXFRS,
    TXSTRT,
    hosts,
)


@pytest.fixture
def pair():
    return hosts(0, 5)


@pytest.fixture
def host():
    return hosts(0)[0]


def test_a_host_without_mistakes_is_heard(pair):
    a, b = pair
    assert b.hears(a, b"123456789")
    assert b.status() & LDEDONE
    assert b.read_bytes(0x11, 0, 11) == b"123456789\x89\x21"
    assert a.status() & TXFRS


class TestSpiFraming:
    def test_the_manuals_examples_work(self, host):
        assert host.raw("00 00000000")[1:] == bytes.fromhex("3001CADE")
        assert host.raw("4002 0000")[2:] == bytes.fromhex("CADE")
        host.raw("C9B602 A5")
        assert host.chip.files[0x09][310] == 0xA5

    def test_miso_is_meaningless_during_the_header(self, host):
        assert host.raw("00 000000") != bytes.fromhex("3001CADE")

    @pytest.mark.parametrize("mode", [{"polarity": 1}, {"phase": 1}])
    def test_wrong_mode(self, host, mode):
        host.spi.init(baudrate=2_000_000, **mode)
        with pytest.raises(ChipMisuse, match="mode 0"):
            host.raw("00 00000000")

    def test_big_endian_values_leave_the_chip_deaf(self, pair):
        a, b = pair
        b.raw("9F 4A480055")
        assert not b.hears(a)

    def test_bytes_without_chip_select(self, host):
        with pytest.raises(ChipMisuse, match="CS was high"):
            host.spi.write(b"\0\0")

    @pytest.mark.parametrize(
        ("sent", "complaint"),
        [
            ("00", "between the header and its data"),
            ("EE84", "between the header and its data"),
            ("00 0000000000", "past the register's end"),
            ("98 000000", "past the register's end"),
            ("80 00", "read-only"),
            ("EE04 3440", "reserved"),  # a long offset in a short header
            ("EE8610 6D00", "reserved"),  # LDE_CFG1 has one byte
            ("E310 00", "reserved"),
            ("02 00", "reserved"),
            ("09 00", "write-only"),
            ("ED06 40", "OTP programming"),
        ],
    )
    def test_bad_access(self, host, sent, complaint):
        with pytest.raises(ChipMisuse, match=complaint):
            host.raw(sent)


class TestSpiSpeedAndReset:
    def test_fast_before_the_pll_has_locked(self, host):
        host.pulse_reset()
        host.spi.init(baudrate=20_000_000)
        while not host.rst():
            host.time.sleep_us(1)
        with pytest.raises(ChipMisuse, match="above 3 MHz"):
            host.raw("00 00")

    def test_fast_on_the_crystal_clock(self, host):
        host.raw("B6 01")
        with pytest.raises(ChipMisuse, match="above 3 MHz"):
            host.raw("00 00")

    def test_above_20_mhz(self, host):
        host.spi.init(baudrate=21_000_000)
        with pytest.raises(ChipMisuse, match="above 20 MHz"):
            host.raw("00 00")

    def test_access_during_start_up(self, host):
        host.pulse_reset()
        host.time.sleep_ms(1)
        with pytest.raises(ChipMisuse, match="in reset"):
            host.raw("00 00")

    def test_reset_pin_driven_high(self, host):
        with pytest.raises(ChipMisuse, match="driven high"):
            host.rst.init(host.rst.OUT, value=1)

    def test_soft_reset_on_the_pll_clock(self, host):
        with pytest.raises(ChipMisuse, match="needs the crystal clock"):
            host.raw("F603 00")


class TestLdeCode:
    @pytest.mark.parametrize(
        "mistake", [{"skip": ["lde"]}, {"lde_clock": 0x0200}, {"lde_wait_us": 80}]
    )
    def test_without_it_a_frame_ends_with_no_verdict_and_no_timestamp(self, pair, mistake):
        a, b = pair
        b.begin(**mistake).hears(a)
        assert b.status() & (RXDFR | RXFCG | RXFCE | LDEDONE) == RXDFR
        assert b.rx_stamp() == 0

    def test_a_soft_reset_loses_it(self, pair):
        a, b = pair
        b.spi.init(baudrate=2_000_000)
        for step in ("B6 01", "F603 00", "F603 F0", "ED12 02"):
            b.raw(step)
            b.time.sleep_us(10)
        b.set(**{name: setting[3] for name, setting in SETTINGS.items()})
        assert not b.hears(a)
        assert b.chip.missed == {"LDE code not loaded": 1}

    def test_clock_left_on_the_crystal(self, pair):
        a, b = pair
        assert not b.begin(skip=["release clock"]).hears(a)


class TestCalibration:
    def test_otp_read_on_the_pll_clock(self, host):
        with pytest.raises(ChipMisuse, match="OTP was read"):
            host.otp(0x1E)

    def test_ldo_tune_skipped(self, pair):
        a, b = pair
        assert not b.begin(skip=["ldo"]).hears(a)

    def test_a_blank_otp_needs_no_ldo_tune_and_is_spoilt_by_a_kick(self):
        a, b = hosts(0, 5, unit={"blank_otp": True})
        assert b.hears(a)
        b.raw("ED12 02")
        assert not b.hears(a)

    def test_trim_skipped_leaves_the_clock_fast(self, host):
        assert host.chip.crystal.skew(host.world.now_s) == pytest.approx(0, abs=1e-9)
        host.begin(skip=["trim"])
        assert host.chip.crystal.skew(host.world.now_s) == pytest.approx(30e-6, abs=5e-6)

    def test_top_bits_of_the_trim(self, host):
        with pytest.raises(ChipMisuse, match="011"):
            host.raw("EB0E 10")


class TestTuning:
    @pytest.mark.parametrize(
        "register",
        [
            *("TX_FCTRL", "CHAN_CTRL", "AGC_TUNE2", "AGC_TUNE3", "DRX_TUNE2", "RF_TXCTRL"),
            *("TC_PGDELAY", "FS_PLLTUNE", "LDE_CFG1", "LDE_CFG2", "LDE_REPC"),
        ],
    )
    def test_left_at_its_reset_value(self, pair, register):
        a, b = pair
        assert not b.begin(skip=[register]).hears(a)

    @pytest.mark.parametrize(
        "unfit",
        [
            {"FS_PLLCFG": 0x08400508},  # for channel 2
            {"AGC_TUNE1": 0x8870},  # for PRF 16
            {"DRX_TUNE1b": 0x0064},  # for 110 kb/s
            {"DRX_TUNE2": 0x373B0296},  # for PAC 64
            {"CHAN_CTRL": 0x18C80055, "LDE_REPC": 0x51EA},  # a code for PRF 16
            {"DRX_SFDTOC": 0},
            {"CHAN_CTRL": 0x52880055, "LDE_REPC": 0x3332},  # sound, but not the sender's code
        ],
    )
    def test_unfit_or_unequal(self, pair, unfit):
        a, b = pair
        b.set(**unfit)
        assert not b.hears(a)

    def test_a_mistuned_sender_is_not_heard(self, pair):
        a, b = pair
        a.set(RF_TXCTRL=0x00045CA0)
        assert not b.hears(a)

    def test_sfd_timeout_too_short(self, pair):
        a, b = pair
        b.set(DRX_SFDTOC=0x41)
        assert not b.hears(a)
        assert b.status() & RXSFDTO

    def test_older_published_values_are_accepted(self, pair):
        a, b = pair
        b.set(RF_TXCTRL=0x001E3FE0, TC_PGDELAY=0xC0, FS_PLLTUNE=0xA6, LDE_CFG1=0x0D)
        assert b.hears(a)

    def test_reconfiguring_while_listening(self, host):
        host.listen()
        with pytest.raises(ChipMisuse, match="not idle"):
            host.set(CHAN_CTRL=0x4A480022)


def test_sys_cfg_written_from_zero_inverts_irq_and_doubles_the_buffer(pair):
    a, b = pair
    b.set(SYS_CFG=0x00040000)
    assert b.irq()
    assert b.hears(a, b"first")
    assert not b.irq()
    b.hears(a, b"second")
    assert b.payload() == b"first"


class TestFrameLength:
    def test_crc_left_out_of_the_length_costs_two_bytes(self, pair):
        a, b = pair
        b.listen()
        a.send(b"abcdef", length=6)
        assert b.payload() == b"abcd"

    def test_the_received_length_includes_the_crc(self, pair):
        a, b = pair
        b.hears(a, b"abcdef")
        assert b.read(0x10, 0, 1) == 8

    def test_more_than_125_bytes(self, pair):
        a, b = pair
        assert b.hears(a, bytes(125))
        with pytest.raises(ChipMisuse, match="128 bytes"):
            a.send(bytes(126))


class TestInterruptLine:
    def test_it_gives_no_new_edge_while_an_enabled_bit_stays_set(self, pair):
        a, b = pair
        b.set(SYS_MASK=RXFCG | TXFRS)
        b.send()
        b.hears(a)
        b.write(0x0F, 0, 4, RXFCG)
        assert b.irq()
        b.write(0x0F, 0, 4, TXFRS)
        assert not b.irq()

    def test_an_empty_interrupt_has_no_event_behind_it(self, host):
        faults.empty_interrupt(host.world)
        assert (host.irq(), host.status() & RXFCG, host.irq()) == (1, 0, 0)


class TestPower:
    @pytest.mark.parametrize("word", [0x1F1F1F1F, 0x86868686, 0x25456585])
    def test_above_the_table_or_a_smart_word_in_manual_mode(self, host, word):
        host.set(TX_POWER=word)
        with pytest.raises(ChipMisuse, match="above the limit"):
            host.send()

    def test_two_boosted_frames_within_a_millisecond(self, host):
        host.set(SYS_CFG=0x00001200, TX_POWER=0x25456585)
        host.send()
        host.time.sleep_us(700)
        host.send()
        with pytest.raises(ChipMisuse, match="boosted"):
            host.send()

    def test_starting_and_aborting_together_sends_nothing(self, pair):
        a, b = pair
        b.listen()
        a.command(TXSTRT | TRXOFF)
        a.time.sleep_ms(1)
        assert not b.status() & RXDFR
