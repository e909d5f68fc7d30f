"""What `owl bench` measures, all on generated data."""
