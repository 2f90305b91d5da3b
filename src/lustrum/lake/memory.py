"""The memory setting. It is in the environment, so that the UI's runs and workers have it too."""

import ctypes
import os
import re
import sys

import pyarrow as pa

from lustrum.errors import refuse

VARIABLE = "LUSTRUM_MEMORY"


def memory_limit() -> int | None:
    """In bytes."""
    if not (text := os.environ.get(VARIABLE)):
        return None
    size = re.fullmatch(r"(\d+(?:\.\d+)?) ?([MG])i?B?", text.strip(), re.IGNORECASE)
    limit = int(float(size[1]) * (2**30 if size[2] in "Gg" else 2**20)) if size else 0
    if limit < 2**30:
        raise refuse(f"--memory {text}", "is not a size of at least 1 GB.", "write 4GB, say.")
    return limit


def release_memory() -> None:
    """Each library's allocator keeps what it has freed from the others. Returning it costs time."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
