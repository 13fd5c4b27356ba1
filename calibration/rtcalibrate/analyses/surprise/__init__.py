"""`analyze surprise`: which observer of the stimuli explains single trials."""
