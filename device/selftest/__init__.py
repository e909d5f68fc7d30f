"""The board's side of `owl selftest`. It runs from a mounted folder and is never installed."""
