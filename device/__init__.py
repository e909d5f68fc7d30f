"""All that runs on a board. It also imports under CPython, unchanged."""

VERSION = "0.2.0"
