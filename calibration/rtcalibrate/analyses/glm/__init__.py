"""`rtdecode analyze glm`: overlapping responses to stimuli, fixations and saccades."""
