"""Logs as one JSON object a line on stderr, for the service and its workers alike."""

import json
import logging
import traceback
import warnings
from datetime import UTC, datetime

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class JsonFormatter(logging.Formatter):
    """An exception is logged by type and place only, as its text may quote a scan's header."""

    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage().strip(),
        }
        line |= {name: v for name, v in vars(record).items() if name not in _STANDARD_FIELDS}
        line |= {"logger": record.name, "pid": record.process}
        if record.exc_info and (error := record.exc_info[1]):
            frames = traceback.extract_tb(error.__traceback__)
            line["exception"] = type(error).__name__
            line["traceback"] = [f"{f.filename}:{f.lineno} in {f.name}" for f in frames]
        return json.dumps(line, default=str)


def configure_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in ("service", "workers"):
        logging.getLogger(name).setLevel(logging.INFO)
    # The DICOM libraries quote attribute values; Dramatiq repeats what `workers.tasks` logs.
    for name in ("pydicom", "pynetdicom", "dramatiq.worker.WorkerThread"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module="pydicom")
