"""The part that runs inside MicroPython: what a board's firmware has and the unix port lacks."""
