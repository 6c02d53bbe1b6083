"""Lightning training, checkpoints and logging."""
