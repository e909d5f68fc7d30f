"""Fixed-point filters and the start-up solver. No I/O."""
