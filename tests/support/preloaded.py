"""What every fork of `forks.py` starts with."""

import gc

import sparsetap
import sparsetap.recordings
import sparsetap_service.cli
import sparsetap_service.server  # noqa: F401

sparsetap.warm_up()
gc.freeze()
