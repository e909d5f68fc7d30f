"""Where each supported board has its radio, sensors and UART.

The stm32 port fixes the pins of each bus and refuses to be told them, so its presets name buses
only, and MISO for the self-test to probe. docs/manual/boards.md has the wiring.
"""

PIN_NAMES = "spi spi_hz sck mosi miso cs irq rst i2c scl sda uart tx rx"

_PICO = "spi=0 sck=18 mosi=19 miso=16 cs=17 irq=20 rst=22 i2c=0 scl=5 sda=4 uart=0 tx=0 rx=1"
_MAKERFABS = "spi=2 sck=18 mosi=23 miso=19 irq=34 rst=27 i2c=0 uart=1 tx=25 rx=26"
_NO_DISPLAY = _MAKERFABS + " cs=4 scl=22 sda=21"
_DISPLAY = _MAKERFABS + " cs=21 scl=5 sda=4"

# Text takes less heap than a dict for each board.
PRESETS = {
    "stm32f4discovery": "spi=2 miso=PB14 cs=PB12 irq=PE7 rst=PE8 i2c=2 uart=2",
    "pyboard": "spi=1 miso=X7 cs=X5 irq=X4 rst=X3 i2c=2 uart=6",
    "pico": _PICO,
    "pico2": _PICO,
    "pico-w": _PICO,
    "pico2-w": _PICO,
    "esp32-uwb": _NO_DISPLAY,
    "esp32-uwb-pro": _NO_DISPLAY,
    "esp32-uwb-pro-display": _DISPLAY,
    "esp32-uwb-display": _DISPLAY,  # the same pins, with the amplifier left off
    "custom": "",
}

# The maker gives no gain. Its ranges of 200 m with the amplifier and 45 m without are 13 dB apart.
AMPLIFIED = ("esp32-uwb-pro", "esp32-uwb-pro-display")
AMPLIFIER_DB = 13


def parse_pins(text: str) -> dict:
    """Turn "cs=17 irq=X4" into a dict. Digits are a pin's number, anything else is its name."""
    pins = {}
    for pair in text.replace(",", " ").split():
        name, _, pin = pair.partition("=")
        pins[name] = int(pin) if pin.isdigit() else pin
    return pins
