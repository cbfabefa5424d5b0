"""Every speed benchmark, in one run. Nothing else should be running."""

from . import load, peers, speed

for benchmark in (speed, peers, load):
    benchmark.main()
