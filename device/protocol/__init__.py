"""Frames, slots, ranging and clock tracking. No I/O."""
