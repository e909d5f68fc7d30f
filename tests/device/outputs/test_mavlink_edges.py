"""What a flight controller gets after a stall, and from a tag at a given height."""

from tests.device.outputs.test_mavlink import CheckedOutput, Fix, Uart, position


def test_a_given_height_has_a_variance_that_cannot_pass_for_missing():
    down_down = 11
    assert 0 < position(Fix(sigma=(0.1, 0.1, 0))).covariance[down_down] < 1e-5


def test_messages_lost_to_a_stall_are_not_made_up_for():
    uart, fix = Uart(), Fix()
    output = CheckedOutput(uart, {"rate_hz": 40})
    uart.run(output, fix, 0.1)
    uart.now_us += 500_000
    uart.data.clear()
    uart.run(output, fix, 0.09)
    assert (len(uart.messages("VISION_POSITION_ESTIMATE")), output.skipped) == (4, 0)
