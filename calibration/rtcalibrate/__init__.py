"""Offline calibration and analysis for rtdecode."""
