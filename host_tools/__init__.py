"""Owl's tools for the host computer. CPython only."""
