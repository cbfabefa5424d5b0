"""Rules on signal levels that decide which samples the paper's penalty learns from."""
