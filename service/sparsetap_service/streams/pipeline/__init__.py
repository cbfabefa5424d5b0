"""The write path: admission, group commit, the threads that run filters, checkpoints and history."""
