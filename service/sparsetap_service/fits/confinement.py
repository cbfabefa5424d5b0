"""The child's side of `supervision`: it reads its task from a folder, and reports in lines of JSON."""

import json
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..concurrency.children import end_with_parent
from .memory import limit_memory

TASK, SAMPLES, CHECKPOINT = "task.json", "samples", "checkpoint"


def say(**fields: Any) -> None:
    print(json.dumps(fields), flush=True)


def run_confined(work: Callable[[Path, dict[str, Any]], dict[str, Any]]) -> None:
    """Do `work` on the folder that the command line names, within the task's limit on memory."""
    folder = Path(sys.argv[1])
    end_with_parent(lambda: shutil.rmtree(folder, ignore_errors=True))
    task = json.loads((folder / TASK).read_bytes())
    too_large = (
        f"it needs over {task['memory'] / 2**20:,.0f} MiB of memory; "
        "fit fewer samples or terms, or raise SPARSETAP_FIT_MEMORY_BYTES"
    )
    limit_memory(task["memory"], lambda: say(error=too_large))  # The service ends it on hearing that.
    try:
        say(result=work(folder, task))
    except ValueError as error:
        say(error=str(error))
    except MemoryError:
        say(error=too_large)
