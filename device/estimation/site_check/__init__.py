"""Holds the distances that the anchors measure against the positions in use."""
