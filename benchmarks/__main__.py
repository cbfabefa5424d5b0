"""Every speed benchmark, in one run. Nothing else should be running."""

from . import load, peers, radio, recordings, round_trip, speed

for benchmark in (speed, recordings, peers, radio, load, round_trip):
    benchmark.main()
