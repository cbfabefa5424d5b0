"""What all the hubs of one process share: the threads, and the limits on memory and on waiting samples."""

import asyncio

import sparsetap as st
from sparsetap.specs import AnySpec

from ...errors import Conflict
from ...settings import MIB, Settings
from ..state.outputs import OutputBudget
from .workers import Workers

SHORT_REPLAY_BYTES = 2**14
"""A replay this short waits for no other. That of every stream together is about the default backlog."""


class SharedResources:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.workers = Workers(settings.workers)
        self.memory: dict[str, int] = {}
        """What each stream's filter takes."""
        self.outputs = OutputBudget(settings.stream_output_bytes, settings.max_output_bytes)
        self.backlog = 0
        self.eased = asyncio.Event()
        """Pulsed when the backlog may have shrunk."""
        self.replaying = 0
        """Bytes of journals that are in memory to be replayed."""
        self.replay_line = asyncio.Lock()
        self.summarising = asyncio.Lock()
        """Held for one model's summary, and the rest after it."""

    def may_replay(self, size: int) -> bool:
        return size <= SHORT_REPLAY_BYTES or self.replaying < self._settings.max_backlog_bytes

    def reserve(self, name: str, spec: AnySpec) -> None:
        """Set memory aside for a stream with this spec, in place of what it had. Raises past a limit."""
        settings, held = self._settings, self.memory.get(name, 0)
        if not held and len(self.memory) >= settings.max_streams:
            raise Conflict(
                f"the limit of {settings.max_streams:,} streams is reached; "
                "delete one, or raise SPARSETAP_MAX_STREAMS"
            )
        needed = st.memory_needed(spec)
        free = settings.max_memory_bytes - sum(self.memory.values()) + held
        if needed > max(free, held):
            raise Conflict(
                f"this model needs {needed / MIB:,.1f} MiB and {max(free, 0) / MIB:,.1f} MiB are left; "
                "make it smaller, delete a stream, or raise SPARSETAP_MAX_MEMORY_BYTES"
            )
        self.memory[name] = needed
