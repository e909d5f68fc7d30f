"""The best track from a whole recording: least squares, started from the replay."""
