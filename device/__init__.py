"""All that runs on a board. It also imports under CPython, unchanged."""

VERSION = "0.1.0"
