"""When a node may treat its radio, and how soon it does so again."""

from host_tools.sim import faults
from tests.device.roles.test_node import counted, hears_within, listening


def test_a_long_silence_does_not_slow_the_remedy_for_a_later_fault():
    world, node = listening()
    faults.silence(world, ["ear"], 1.3)
    world.run(1.35)
    assert counted(node)["radio_resets"] >= 2
    faults.deafen(world, ["ear"], "chip-reset")
    world.run(0.01)
    assert hears_within(world, node, 0.22)


def test_no_remedy_aborts_a_send_that_is_armed():
    world, node = listening()
    node._sending = True  # as a role does
    faults.silence(world, ["ear"], 1)
    world.run(0.1)
    assert "receiver_resets" not in counted(node)
    node._sending = False
    world.run(0.03)
    assert counted(node)["receiver_resets"] == 1
