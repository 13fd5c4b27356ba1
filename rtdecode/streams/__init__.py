"""LSL inlets and outlets, device profiles and replay."""
