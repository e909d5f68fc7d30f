"""Driver for the DW1000 radio. It knows nothing of Owl."""

from device.dw1000.driver import DW1000, NOTHING, RECEIVED, RX_ERROR, SENT, RadioError
from device.dw1000.settings import RadioSettings

__all__ = ("DW1000", "NOTHING", "RECEIVED", "RX_ERROR", "SENT", "RadioError", "RadioSettings")
