"""From readings with times to evenly spaced samples.

Each step takes one or two passes over a spool, so memory does not grow with the recording.
"""
