"""What the firmware and its host say to each other. Both sides import this.

Requests travel in standard output, between printed text: START, which no UTF-8 text holds, a
header, and up to MAX_DATA bytes. Each reply is one block on standard input, so that an interrupt
cannot split it.
"""

START = 0xFF
REQUEST = "<BBBHq"  # START, kind, number, length of the data, value
REQUEST_BYTES = 13
REPLY = "<BBHq"  # the request's number, status, length of the data, value
REPLY_HEADER_BYTES = 12
MAX_DATA = 256
REPLY_BYTES = REPLY_HEADER_BYTES + MAX_DATA

DONE, INTERRUPTED = range(2)

# These get no reply.
CONSOLE_WRITE, SOURCE_IN, PIN_INIT, PIN_WRITE, SPI_INIT, SPI_WRITE, WATCHDOG, RESET = range(8)
UART_INIT, UART_WRITE = range(8, 10)
# WIFI_JOIN has the name, a zero byte and the password. The value of UDP_SEND is the port.
WIFI_JOIN, WIFI_LEAVE, UDP_DATA, UDP_SEND = range(10, 14)
FIRST_ANSWERED = 16
CONSOLE_READ, CONSOLE_POLL, INTERRUPT_CHARACTER, SOURCE_OUT = range(16, 20)
NOW, SLEEP, PIN_READ, SPI_EXCHANGE = range(20, 24)
# The value of an I2C request is length << 16 | address << 8 | register. Its answer is an errno.
I2C_READ, I2C_WRITE, UART_DONE = range(24, 27)
WIFI_STATUS = 27
# Its answer, as a Pico W numbers it, plus 3 to make it positive.
WRONG_PASSWORD, NO_NETWORK, _, IDLE, JOINING, _, JOINED = range(7)

# The value of RESET, and what the firmware is then told at its start.
POWER_ON, SOFT_RESET, SOFT_RESET_RAW = range(3)

PIN_IN, PIN_OUT, PIN_OPEN_DRAIN = range(3)
PULL_UP, PULL_DOWN = 1, 2
LEVEL_UNCHANGED = 2  # the value of PIN_INIT is mode << 4 | pull << 2 | level
POLL_IN = 1
POLL_OUT = 4
