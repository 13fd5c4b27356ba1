"""Scores of predictions, and tests against chance."""
