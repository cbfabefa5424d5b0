"""Helpers for asyncio tasks and for child processes."""
