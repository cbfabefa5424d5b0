"""For a MicroPython board that is on the network: two analogue pins to the stream "board", in binary blocks."""

import random
import struct
import time

from machine import ADC, Pin
from umqtt.simple import MQTTClient

BLOCK, PERIOD_MS = 50, 10


def run(broker, port=1883, blocks=2**29):
    u, y, client = ADC(Pin(26)), ADC(Pin(27)), MQTTClient("board", broker, port)
    client.connect()
    boot = random.getrandbits(16)  # A new run tells the service that the count has started again.
    for block in range(blocks):
        message = bytearray(struct.pack("<2sBBHHq", b"ST", 1, 2, 2, boot, block * BLOCK))
        for _ in range(BLOCK):
            message += struct.pack("<hh", u.read_u16() - 32768, y.read_u16() - 32768)
            time.sleep(PERIOD_MS / 1000)
        client.publish("sparsetap/board/samples", message, qos=1)
