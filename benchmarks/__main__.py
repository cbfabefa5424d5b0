"""Every speed benchmark, in one run. Nothing else should be running."""

from . import load, peers, radio, realtime, recordings, round_trip, speed

for benchmark in (speed, recordings, realtime, peers, radio, load, round_trip):
    benchmark.main()
