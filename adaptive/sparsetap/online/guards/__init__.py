"""Rules on signal levels that decide which samples the NARMAX lasso and the paper's penalty learn from."""
