"""Reading and writing recordings, and the simulator."""
