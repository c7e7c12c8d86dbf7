"""Logs as one JSON object a line, on standard error."""

import json
import logging
import time
from collections import Counter
from datetime import UTC, datetime

from bellroute_services.serving.errors import ServiceError

log = logging.getLogger("bellroute")

# By code, for the one service that this process runs. Both protocols report to `refused`.
error_counts: Counter[str] = Counter()

_MAX_PER_SECOND = 100


class _Json(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname.lower(),
            "service": self._service,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _RateLimit(logging.Filter):
    """Keeps a flood of bad requests from becoming a flood of writes."""

    def __init__(self) -> None:
        super().__init__()
        self._second = self._count = 0

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno == logging.DEBUG:
            return True
        second = int(time.monotonic())
        self._count = self._count + 1 if second == self._second else 1
        self._second = second
        return self._count <= _MAX_PER_SECOND


def configure(service: str, level: str) -> None:
    """Send every logger's output, libraries' too, through the JSON format."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json(service))
    handler.addFilter(_RateLimit())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    log.setLevel(level.upper())


def event(level: int, message: str, **fields: object) -> None:
    """Log a message with fields of its own."""
    log.log(level, message, extra={"fields": fields})


def unexpected() -> ServiceError:
    """Log the exception that is being handled, and give the error for its caller."""
    log.exception("a request failed")
    detail = "the service failed on this request: see its log"
    return ServiceError("outcome_unknown", detail, retry_safe=False)


def refused(error: ServiceError) -> None:
    """Log and count an error that a caller is about to get."""
    error_counts[error.body.code] += 1
    event(
        logging.INFO if error.body.retry_safe else logging.WARNING,
        "refused",
        **error.body.model_dump(),
    )
