"""Spatial filters: non-stationary sources, SOBI, dipoles and electrode groups."""
