"""Records as JSON, as the commands print them and the HTTP API gives them."""

import dataclasses
import json
from datetime import datetime
from typing import Any


def as_json(value: object) -> str:
    return json.dumps(value, default=_encoded)


def _encoded(value: Any) -> object:
    if isinstance(value, datetime):
        return value.isoformat()
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
