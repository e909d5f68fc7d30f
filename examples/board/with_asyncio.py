"""A robot's own main.py in which the tag is one asyncio task among others.

Install Owl with `owl deploy --tag`, then copy this to the board as main.py.
"""

import asyncio

from device.start import build_node

tag = build_node()


async def locate() -> None:
    while True:
        tag.poll()
        await asyncio.sleep_ms(0)  # a sleep of 1 ms would miss every other frame


async def steer() -> None:
    """Your controller goes here. The tag is polled only while every other task awaits."""
    while True:
        await asyncio.sleep_ms(50)
        fix = tag.fix
        print("at %.2f %.2f %.2f m" % (fix.x, fix.y, fix.z) if fix.valid else "no position")


async def main() -> None:
    await asyncio.gather(locate(), steer())


asyncio.run(main())
