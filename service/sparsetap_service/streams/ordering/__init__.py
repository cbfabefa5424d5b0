"""Which samples are new: sequence numbers, gaps, duplicates and redelivered messages."""
