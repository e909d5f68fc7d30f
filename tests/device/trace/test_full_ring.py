"""A ring that fills up with records in which every byte has to be escaped."""

import pytest

from device.trace import TraceWriter
from host_tools.errors import OwlWarning
from host_tools.recordings.events import Frame
from tests.device.trace.test_trace import Link, only, read, send

ESCAPED = 0x11


@pytest.mark.parametrize("size", range(101, 126, 2))
def test_a_record_that_might_not_fit_is_dropped_and_overwrites_nothing(size, tmp_path):
    link = Link()
    writer = TraceWriter(link, None)
    for n in range(40):
        send(writer, 1000 * n, ESCAPED, size)
    writer.finish()
    with pytest.warns(OwlWarning, match="dropped"):
        _, events = read(link.getvalue(), tmp_path)
    kept = [(frame.t_us, frame.data) for frame in only(Frame, events)]
    assert kept == [(1000 * n, bytes([ESCAPED] * size)) for n in range(40 - writer.dropped)]
