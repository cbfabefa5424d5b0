"""What a stretch of samples says about an FIR channel. The online filter and the batch fit both ask it."""
