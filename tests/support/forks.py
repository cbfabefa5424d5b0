"""The `sparsetap` command as a process of its own, forked from one that has already loaded its code and kernels.

Loading takes seconds, and a fork milliseconds. The examples of the README and the manual start the real way.
"""

import multiprocessing
import os
import signal
import subprocess
import sys

COMMAND = [sys.executable, "-m", "sparsetap_service.cli"]
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


def _run(words, environment, folder, stdout, stderr):
    from sparsetap_service.cli import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in ((1, stdout), (2, stderr)):
        with open(path, "ab") as file:
            os.dup2(file.fileno(), descriptor)
    sys.argv = ["sparsetap", *words]
    main()


def _read_at_start(environment):
    return {name: value for name, value in environment.items() if name.startswith(("PYTHON", "NUMBA"))}


_AS_LOADED = _read_at_start(os.environ)


def spawn(command, environment, folder, stdout, stderr):
    """Any command, with its output appended to the files at two paths."""
    with open(stdout, "ab") as out, open(stderr, "ab") as err:
        return subprocess.Popen(
            command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=out, stderr=err
        )


def fork(command, environment, folder, stdout, stderr):
    """The same, by a fork if that is no different: for `sparsetap`, with Python and numba set up as usual."""
    words = [str(word) for word in command]
    if words[: len(COMMAND)] != COMMAND or _read_at_start(environment) != _AS_LOADED:
        return spawn(words, environment, folder, stdout, stderr)
    for path in (stdout, stderr):
        path.touch()
    return _Fork(words[len(COMMAND) :], environment, folder, stdout, stderr)


class _Fork:
    """Has the part of `subprocess.Popen` that tests use."""

    def __init__(self, words, environment, folder, stdout, stderr):
        self._words = words
        arguments = words, environment, folder, stdout, stderr
        self._process = _CONTEXT.Process(target=_run, args=arguments, daemon=True)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if (status := self.poll()) is None:
            raise subprocess.TimeoutExpired(self._words, timeout)
        return status

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)
