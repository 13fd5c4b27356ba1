"""Causal signal processing: clocks, the ring buffer, filters, features and gaze events."""
