"""The web monitor: an ordinary subscriber in a process of its own."""
