"""The live service: its loop, messages, outputs, control, feedback and monitor."""
