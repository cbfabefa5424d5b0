"""Batch fits as jobs, each in a process of its own so that live streams never wait for one."""
