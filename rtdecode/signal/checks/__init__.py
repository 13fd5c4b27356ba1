"""Comparing the channels with the calibration's, for `fit`. `channels.py` runs the other three."""
