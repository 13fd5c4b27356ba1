"""What the single-trial analyses share: loading, output, plots and thresholds."""
