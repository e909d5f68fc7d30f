"""Ways to build and run device code: inlined, checked, in MicroPython, as ARM code."""
