"""EDF and BDF files: their header, annotations and BioSemi's flags."""
