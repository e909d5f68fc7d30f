"""Work on a board, all through mpremote."""
