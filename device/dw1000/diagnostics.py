"""Register access by name, for the REPL and the self-test. Loaded on demand; it allocates."""

from device.dw1000 import registers
from device.dw1000.transactions import query, write
from device.viper import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Protocol

    class Bus(Protocol):
        """What these functions use of a DW1000."""

        def _ask(self, query: object) -> bytearray: ...

        def _run(self, transactions: object) -> None: ...


# Registers that the driver has no use for. PANADR is free to write: frames are not filtered.
_OTHERS = {"PANADR": 0x03_0000_04, "SYS_STATE": 0x19_0000_04, "RF_STATUS": 0x28_002C_04}
# No string here spells a name of `registers`: the build would then keep those names alone.
_NOT_DUMPED = (registers.TX_BUFFER, registers.RX_BUFFER)

_STATUS_BITS = (
    "IRQS CPLOCK ESYNCR AAT TXFRB TXPRS TXPHS TXFRS RXPRD RXSFDD LDEDONE RXPHD RXPHE RXDFR RXFCG "
    "RXFCE RXRFSL RXRFTO LDEERR bit19 RXOVRR RXPTO GPIOIRQ SLP2INIT RFPLL_LL CLKPLL_LL RXSFDTO "
    "HPDWARN TXBERR AFFREJ HSRBP ICRBP RXRSCS RXPREJ TXPUTE"
)
_STATES = ("INIT", "IDLE", "TX_WAIT", "RX_WAIT", "TX", "RX")


def _registers() -> "dict[str, int]":
    known = {name: getattr(registers, name) for name in dir(registers) if name.isupper()}
    known.update(_OTHERS)
    return known


def _find(name: str) -> int:
    register = _OTHERS.get(name, getattr(registers, name, None))
    if not isinstance(register, int):
        raise ValueError("no register is named %s" % name)
    return register


def read_register(radio: "Bus", name: str) -> int:
    """A register's value, at the SPI rate that `begin` last set."""
    register = _find(name)
    reply = radio._ask(query(register))
    return int.from_bytes(reply[-(register & 0xFF) :], "little")


def write_register(radio: "Bus", name: str, value: int) -> None:
    """Write a register behind the driver's back. `begin` undoes it."""
    if name.startswith("OTP_"):
        raise ValueError("%s can program the chip for good, so it is not written by name" % name)
    radio._run((write(_find(name), value),))


def dump(radio: "Bus") -> None:
    """Print each register's address, name and value, in the manual's order."""
    for register, name in sorted((register, name) for name, register in _registers().items()):
        if register in _NOT_DUMPED:
            continue
        value = read_register(radio, name)
        digits = "".join(
            "%02X" % byte for byte in reversed(value.to_bytes(register & 0xFF, "little"))
        )
        address = "%02X:%04X" % (register >> 24, register >> 8 & 0xFFFF)
        print(("%s %-10s %s %s" % (address, name, digits, _meaning(name, value))).rstrip())


def _meaning(name: str, value: int) -> str:
    if _find(name) in (registers.SYS_STATUS, registers.SYS_MASK):
        return " ".join(flag for bit, flag in enumerate(_STATUS_BITS.split()) if value >> bit & 1)
    if name == "SYS_STATE" and value >> 16 & 0xFF < len(_STATES):
        return _STATES[value >> 16 & 0xFF]
    return ""


def explain_lost_writes(worked_slowly: bool) -> str:
    if worked_slowly:
        return "the DW1000 fails on fast SPI: shorten the wires or lower spi_hz"
    return "the DW1000 does not keep what is written: check MOSI and its supply"


def explain_identity(reply: bytearray) -> str:
    """The likely reason why DEV_ID did not read DECA0130."""
    if reply == b"\x00\x00\x00\x00":
        cause = "MISO stays low; check the module's supply, ground, CS and MISO"
    elif reply == b"\xff\xff\xff\xff":
        cause = "MISO stays high; check the module's supply, ground, CS and MISO"
    elif reply[1:] == b"\x03\xca\xde":
        cause = "this is a DW3000, which needs another driver"
    else:
        cause = "check SCK and MOSI, and that the module's GPIO5 and GPIO6 are open"
    return "no DW1000 found (its id reads %s): %s" % (bytes(reversed(reply)).hex().upper(), cause)
