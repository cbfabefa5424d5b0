"""Every speed benchmark, in one run. Nothing else should be running."""

from . import load, peers, recordings, round_trip, speed

for benchmark in (speed, recordings, peers, load, round_trip):
    benchmark.main()
