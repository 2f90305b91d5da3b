"""Records that carry their own hash, so that damage shows.

Stored releases are checked by this for ever, so how the hash is made must never change.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from lustrum.lake.store import json_bytes


def _seal(record: Mapping[str, Any]) -> str:
    text = json.dumps(record, ensure_ascii=True, separators=(", ", ": "))
    return hashlib.sha256(text.encode()).hexdigest()


def sealed(record: Mapping[str, Any]) -> bytes:
    return json_bytes({**record, "seal": _seal(record)})


def unsealed(stored: object) -> dict[str, Any] | None:
    """The record without its seal, or None where it is not as it was sealed."""
    if not isinstance(stored, dict):
        return None
    record = {key: value for key, value in stored.items() if key != "seal"}
    return record if stored.get("seal") == _seal(record) else None
