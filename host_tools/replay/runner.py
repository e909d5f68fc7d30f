"""Hands batches of commands to a `Locator`. Every engine runs this same file.

It must stay within what MicroPython has, and import nothing of host_tools.
"""

import json
import struct
from array import array

from device.estimation.fix import FIX_WORDS
from device.roles.locator import Locator
from device.viper import TYPE_CHECKING, const, int32s

if TYPE_CHECKING:
    from typing import Any

# A command is one of these words, then the time in microseconds (30 bits), then:
FRAME = const(1)  # the five words of `radio.rx`; the bytes are next in the batch's data
TDOA = const(2)  # a, b, difference_mm
IMU = const(3)  # six words
BAROMETER = const(4)  # pressure_q8
READ = const(5)  # nothing; answered by FIX_WORDS words
ANCHORS = const(6)  # nothing; answered by a count and that many rows of ANCHOR_WORDS words
RESTORE = const(7)  # the content of all the locator's buffers

ANCHOR_WORDS = const(8)
MAX_FRAME_BYTES = const(127)


class Runner:
    def __init__(self, settings: "dict[str, Any]") -> None:
        self.locator = Locator(settings)

    def run(self, words: "Any", data: bytes) -> "array[int]":
        locator = self.locator
        frame, rx, sample = bytearray(MAX_FRAME_BYTES + 1), int32s(5), int32s(6)
        fix, row, answers = int32s(FIX_WORDS), int32s(ANCHOR_WORDS), int32s(0)
        at = data_at = 0
        while at < len(words):
            command, now_us = words[at], words[at + 1]
            at += 2
            if command == IMU:
                sample[:] = words[at : at + 6]
                locator.on_imu(now_us, sample)
                at += 6
            elif command == TDOA:
                locator.on_tdoa(now_us, words[at], words[at + 1], words[at + 2])
                at += 3
            elif command == FRAME:
                rx[:] = words[at : at + 5]
                frame[: rx[0]] = data[data_at : data_at + rx[0]]
                data_at += rx[0]
                locator.on_frame(now_us, frame, rx)
                at += 5
            elif command == READ:
                locator.read(now_us, fix)
                answers.extend(fix)
            elif command == BAROMETER:
                locator.on_barometer(now_us, words[at])
                at += 1
            elif command == ANCHORS:
                count_at = len(answers)
                answers.append(0)
                while locator.anchor_row(answers[count_at], row):
                    answers[count_at] += 1
                    answers.extend(row)
            else:
                for buffer in locator.buffers():
                    for index in range(len(buffer)):
                        buffer[index] = words[at + index]
                    at += len(buffer)
        return answers


def serve(requests: "Any", replies: "Any") -> None:
    """Answer batches until `requests` ends. The first holds the settings, as JSON data."""
    runner = None
    while sizes := requests.read(8):
        word_count, byte_count = struct.unpack("ii", sizes)
        words = array("i", requests.read(4 * word_count))
        data = requests.read(byte_count)
        if runner is None:
            runner, data = Runner(json.loads(data)), b""
        answers = runner.run(words, data)
        replies.write(struct.pack("i", len(answers)))
        replies.write(answers)
