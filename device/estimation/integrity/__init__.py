"""Finds a start for the filter, and calls its fix valid once every rival position is ruled out."""
