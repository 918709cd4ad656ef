"""Private: runtimes, placement and checkpoints. The only layer that imports Ray."""
