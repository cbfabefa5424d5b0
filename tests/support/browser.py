"""Headless Chromium, kept off the network."""

import os

from selenium import webdriver

from tests.support.servers import require_tool

FLAGS = "headless disable-gpu disable-quic no-first-run disable-sync"
FLAGS += " disable-background-networking disable-component-update"


def open_browser():
    options = webdriver.ChromeOptions()
    options.binary_location = require_tool("chromium")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS.split(), "no-proxy-server", "window-size=1280,1000", *["no-sandbox"] * as_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(require_tool("chromedriver")))
