"""The FIR filter: sparse and dense estimators behind one per-sample loop."""
