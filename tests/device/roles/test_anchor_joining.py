from tests.device.roles.anchor_network import PAPER_ROOM, Network

JOINER = 7


def test_an_anchor_that_is_joining_is_echoed_before_those_in_sync():
    network = Network(PAPER_ROOM[:JOINER])
    network.run_until_united(1)
    network.add(JOINER, PAPER_ROOM[JOINER], boot_s=network.world.now_s)
    network.run_until_united(1)
    joining_s = [f.t for f in network.frames if f.anchor == JOINER and not f.in_sync]
    answers = [
        JOINER in dict(frame.echoes)
        for frame in network.in_sync(joining_s[0])
        if frame.t < joining_s[-1] and not frame.pulse
    ]
    assert len(answers) >= 14
    assert sum(answers) > 0.9 * len(answers)  # taking turns, it would be two in seven
