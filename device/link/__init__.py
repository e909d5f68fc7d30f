"""A running node's answers on its serial port: its trace, its fixes and its state."""
