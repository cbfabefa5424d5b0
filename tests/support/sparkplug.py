"""A Sparkplug B node whose messages pysparkplug encodes."""

from pysparkplug import DataType, DBirth, DData, DDeath, Metric, NBirth, NData, NDeath

from tests.support.mappings import START

METRICS = {"Valve": (1, DataType.INT16), "Flow": (2, DataType.DOUBLE)}
MAPPING = {
    "format": "sparkplug",
    "topic": "spBv1.0/plant/DDATA/edge/rig",
    "u": "Valve",
    "y": "Flow",
    "period": 1,
}


class Node:
    """Times are seconds from `START`. Data carry aliases only."""

    def __init__(self, device="rig"):
        self.device, self.seq, self.session = device, 0, 0
        self.aliases = {name: alias for name, (alias, _) in METRICS.items()}

    def births(self, time, **values):
        self.seq, self.session = 0, self.session + 1
        named = [
            Metric(0, name, METRICS[name][1], value, self.aliases[name]) for name, value in values.items()
        ]
        if not self.device:
            return [self._message("NBIRTH", None, NBirth, time, [self._session(), *named])]
        of_node = self._message("NBIRTH", None, NBirth, time, [self._session()])
        return [of_node, self._message("DBIRTH", self.device, DBirth, time, named)]

    def data(self, time, device=None, **values):
        stamp, device = round(1000 * (START + time)), device or self.device
        metrics = [
            Metric(stamp, None, METRICS[name][1], value, self.aliases[name]) for name, value in values.items()
        ]
        return [
            self._message("DDATA" if device else "NDATA", device, DData if device else NData, time, metrics)
        ]

    def device_death(self, time):
        return [self._message("DDEATH", self.device, DDeath, time)]

    def will(self):
        return [("spBv1.0/plant/NDEATH/edge", NDeath(None, self._session()).encode())]

    def _session(self):
        return Metric(0, "bdSeq", DataType.INT64, self.session)

    def _message(self, kind, device, form, time, *metrics):
        payload = form(round(1000 * (START + time)), self.seq, *metrics)
        self.seq = (self.seq + 1) % 256
        topic = f"spBv1.0/plant/{kind}/edge" + (f"/{device}" if device else "")
        return topic, payload.encode(include_dtypes=kind.endswith("BIRTH"))
