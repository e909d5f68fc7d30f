"""Feeds recordings to the device code."""
