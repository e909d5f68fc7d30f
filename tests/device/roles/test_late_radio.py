from dataclasses import replace

from host_tools.sim.faults import miswire
from host_tools.sim.scenario_toml import load_scenario
from host_tools.sim.simulation import Simulation


def test_nodes_whose_radios_answer_late_join_the_network():
    room = load_scenario("paper-room")
    simulation = Simulation(replace(room, anchors=room.anchors[:3]))
    late = ["anchor1", room.tags[0].name]
    miswire(simulation.world, late, "absent", for_s=0.3)
    simulation.world.run(0.25)
    anchor, tag = (simulation.boards[name].node for name in late)
    for node in (anchor, tag):
        assert node.status()["radio"] == "down"
        assert node.radio_error.startswith("no DW1000 found")
    simulation.world.run(0.8)
    assert anchor.status()["sync"]["in_sync"]
    assert tag.status()["counters"]["frames"] > 100
    assert anchor.radio_error is tag.radio_error is None
