"""Emissions, Bayes filters and surprise: compiled kernels and their state."""
