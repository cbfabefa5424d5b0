"""The stages that a sample passes whatever the estimator: screen, weigh and watch."""
