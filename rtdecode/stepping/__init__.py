"""What the decoder does with each block of features: filter on, or follow trials."""
