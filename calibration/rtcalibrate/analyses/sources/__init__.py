"""`analyze sources`."""
