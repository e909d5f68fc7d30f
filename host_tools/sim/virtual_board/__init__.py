"""MicroPython's unix port, dressed as a board with a radio in the simulated room."""
