"""Send a simulated echo to a service and print its taps: python send.py [URL]"""

import sys

import numpy as np

from sparsetap_client import Client

u = np.random.default_rng(0).normal(size=2000)
with Client(*sys.argv[1:]) as client:
    client.create("python", {"kind": "fir", "taps": 32})
    with client.sender("python") as sender:
        sender.send(u, 0.5 * np.roll(u, 9))
    print(client.model("python")["terms"])
