"""The result folder: history, snapshots and checkpoints."""
