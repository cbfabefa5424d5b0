"""Three NATS nodes and three instances under load, through every fault. Nothing may be lost or learnt twice."""

import sys
import tempfile
import time
from pathlib import Path

from tests.support.cluster import Cluster, Load
from tests.support.nats import Nats
from tests.support.servers import Mosquitto

from .common import heading, row

STREAMS, ROUNDS, LONGEST_PAUSE = 60, 3, 15.0


def one_round(cluster, load):
    """Yields each fault with the longest time that any stream then went without progress."""

    def pause():
        cluster.settle()
        time.sleep(3)
        return load.resumed()

    cluster.kill_instance()
    yield "An instance is killed", pause()
    cluster.add()
    yield "An instance is added", pause()
    cluster.freeze_instance()
    yield "An instance is frozen, and woken after its streams have moved", pause()
    leader = cluster.kill_nats_leader()
    yield "The NATS leader is killed", pause()
    leader.start()
    yield "That node comes back", pause()
    cluster.stop_instance()
    yield "An instance is stopped in good order", pause()
    cluster.add()
    yield "An instance is added", pause()


def main(folder):
    pauses = {}
    with (
        Mosquitto(folder / "broker") as broker,
        Nats(folder, 3) as nats,
        Cluster(folder, nats, 3, mqtt=broker.url, mqtt_version=5) as cluster,
        Load(cluster, broker, STREAMS) as load,
    ):
        for _ in range(ROUNDS):
            for fault, seconds in one_round(cluster, load):
                pauses.setdefault(fault, []).append(seconds)
        wrong = load.finish()
    heading("Fault", "Longest pause of any stream, each time")
    for fault, seconds in pauses.items():
        row(fault, ", ".join(f"{one:.1f}" for one in seconds) + " s")
    row("Models equal to an unbroken run", f"{STREAMS - len(wrong)} of {STREAMS}")
    return bool(wrong) or max(map(max, pauses.values())) > LONGEST_PAUSE


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
