"""Structured logs: one JSON object a line, on standard error."""

import json
import logging
from datetime import UTC, datetime

from metropace.railway.commands import Command
from metropace.service.text import encodable

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "taskName"}
_OWN_KEYS = ("time", "level", "event", "traceback")


def fields_of(record: logging.LogRecord) -> dict[str, object]:
    """Return the event's fields. One that has the name of a key of the log's own is given a prefix."""
    return {
        f"field_{key}" if key in _OWN_KEYS else key: value
        for key, value in vars(record).items()
        if key not in _STANDARD
    }


def command_fields(command: Command) -> dict[str, object]:
    """Return a command's fields for the log, where `level` already means the severity."""
    return {"performance_level" if key == "level" else key: value for key, value in command._asdict().items()}


class JsonFormatter(logging.Formatter):
    """Writes the time, the severity, the event and its fields, and any traceback."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **fields_of(record),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return encodable(json.dumps(entry, ensure_ascii=False, default=str))


def start_logging(level: str, handler: logging.Handler | None = None) -> None:
    """Log our own events from this level up, and the libraries' from warnings up."""
    handler = handler or logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("metropace").setLevel(level.upper())
