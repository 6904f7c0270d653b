"""A simulation as a job: its folder, history, checkpoints, progress and summary."""
