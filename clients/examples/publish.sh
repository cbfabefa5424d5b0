#!/bin/sh
# Send three samples to the stream "shell" and print its model. Arguments go to Mosquitto's tools: -h HOST -p PORT
set -e
mosquitto_pub "$@" -q 1 -t sparsetap/shell/samples -m '{"u": [0.1, -0.4, 0.3], "y": [0.2, 0.05, null]}'
mosquitto_sub "$@" -C 1 -W 10 -t sparsetap/shell/model
