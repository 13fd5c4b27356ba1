"""Gaze in files: settings and regions, events of a whole recording, and co-registration."""
