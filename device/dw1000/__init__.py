"""Driver for the DW1000 radio. It knows nothing of Owl."""
