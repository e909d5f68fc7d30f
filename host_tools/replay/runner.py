"""Hands batches of commands to a `Locator`. Every engine runs this same file.

It must stay within what MicroPython has, and import nothing of host_tools.
"""

import json
import struct
from array import array

from device.estimation import reasons
from device.estimation.fix import FIX_WORDS
from device.radio import RX_LENGTH, RX_WORDS
from device.roles import anchor_row
from device.roles.advice import blamed
from device.roles.locator import Locator
from device.roles.parts import SENSORS
from device.viper import TYPE_CHECKING, const, int32s

if TYPE_CHECKING:
    from typing import Any

# A command is one of these words, then the time in microseconds (30 bits), then:
FRAME = const(1)  # the five words of `radio.rx`; the bytes are next in the batch's data
TDOA = const(2)  # a, b, difference_mm
READ = const(3)  # nothing; answered by FIX_WORDS words
ANCHORS = const(4)  # nothing; answered by a count and that many rows of ANCHOR_WORDS words
RESTORE = const(5)  # the content of all the locator's buffers
WHY = const(6)  # nothing; answered by a reason, then the blocked and the misplaced: count and ids
_FIRST_SAMPLE = const(7)  # and one more for each further sensor: the words of a sample
SAMPLES = {sensor.key: _FIRST_SAMPLE + index for index, sensor in enumerate(SENSORS)}

ANCHOR_WORDS = anchor_row.WORDS
MAX_FRAME_BYTES = const(127)


def explain(locator: Locator, now_us: int) -> "tuple[int, list[int], list[int]]":
    """Why the fix is invalid, and the ids of the blocked and of the misplaced anchors."""
    reason = locator.reason(now_us)
    blocked = blamed(locator, reason) if reason == reasons.BLOCKED else []
    return reason, blocked, blamed(locator, reasons.WRONG_SITE)


class Runner:
    def __init__(self, settings: "dict[str, Any]") -> None:
        self.locator = Locator(settings)

    def run(self, words: "Any", data: bytes) -> "array[int]":
        locator = self.locator
        frame, rx = bytearray(MAX_FRAME_BYTES + 1), int32s(RX_WORDS)
        sensors = [(getattr(locator, "on_" + sensor.key), sensor.words) for sensor in SENSORS]
        fix, row, answers = int32s(FIX_WORDS), int32s(ANCHOR_WORDS), int32s(0)
        at = data_at = 0
        while at < len(words):
            command, now_us = words[at], words[at + 1]
            at += 2
            if command >= _FIRST_SAMPLE:
                take, count = sensors[command - _FIRST_SAMPLE]
                take(now_us, words[at] if count == 1 else words[at : at + count])
                at += count
            elif command == TDOA:
                locator.on_tdoa(now_us, words[at], words[at + 1], words[at + 2])
                at += 3
            elif command == FRAME:
                rx[:] = words[at : at + RX_WORDS]
                frame[: rx[RX_LENGTH]] = data[data_at : data_at + rx[RX_LENGTH]]
                data_at += rx[RX_LENGTH]
                locator.on_frame(now_us, frame, rx)
                at += RX_WORDS
            elif command == READ:
                locator.read(now_us, fix)
                answers.extend(fix)
            elif command == WHY:
                reason, blocked, misplaced = explain(locator, now_us)
                answers.extend(array("i", [reason, len(blocked)] + blocked))
                answers.extend(array("i", [len(misplaced)] + misplaced))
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
