"""The recursive NARMAX lasso."""
