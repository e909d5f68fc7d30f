"""Readers and writers for recordings, sites and tracks."""
