"""The board's side of `owl selftest`. It is served from the host and is never installed."""
