"""The sparse estimator: total least squares on a few active taps, which a review chooses in hindsight."""
