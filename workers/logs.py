"""Logs as one JSON object a line on stderr, for the service and its workers alike."""

import json
import logging
import traceback
import warnings
from datetime import UTC, datetime
from logging.handlers import WatchedFileHandler

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message", "data"}


class JsonFormatter(logging.Formatter):
    """An exception is logged by type and place only, as its text may quote a scan's header."""

    def __init__(self, password: str | None = None) -> None:
        super().__init__()
        self._password = password

    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage().strip()
        line: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": message.replace(self._password, "***") if self._password else message,
        }
        line |= {name: v for name, v in vars(record).items() if name not in _STANDARD_FIELDS}
        line |= {"logger": record.name, "pid": record.process}
        if record.exc_info and (error := record.exc_info[1]):
            frames = traceback.extract_tb(error.__traceback__)
            line["exception"] = type(error).__name__
            line["traceback"] = [f"{f.filename}:{f.lineno} in {f.name}" for f in frames]
        return json.dumps(line, default=str)


def configure_logging(
    level: int = logging.WARNING, file: str | None = None, password: str | None = None
) -> None:
    """`level` is that of the libraries. `password` is hidden, as a server's reply can quote it."""
    handler = WatchedFileHandler(file) if file else logging.StreamHandler()
    handler.setFormatter(JsonFormatter(password))
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in ("service", "workers"):
        logging.getLogger(name).setLevel(logging.INFO)
    for name in ("pydicom", "pynetdicom"):  # they quote attribute values
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module="pydicom")
