"""Every speed benchmark, in one run. Nothing else should be running."""

from . import load, peers, recordings, speed

for benchmark in (speed, recordings, peers, load):
    benchmark.main()
