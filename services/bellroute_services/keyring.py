"""Where `bellroute up` leaves its control token, for the same user's other commands."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from bellroute.errors import StackError


def state_folder() -> Path:
    """Where this user's stacks keep what outlives a process."""
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(state) / "bellroute"


def _path(broker_url: str) -> Path:
    return state_folder() / f"control-token-{urlsplit(broker_url).port}"


def find(broker_url: str) -> str | None:
    """The token of the local stack with this broker, if there is one."""
    # A token must never be sent to a host other than the one that it was made for.
    local = urlsplit(broker_url).hostname in ("127.0.0.1", "localhost")
    try:
        return _path(broker_url).read_text() if local else None
    except OSError:
        return None


@contextmanager
def saved(broker_url: str, token: str) -> Iterator[Path]:
    """Keep a local stack's token in a file that only this user can read, while it runs."""
    path = _path(broker_url)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        path.touch(mode=0o600)
        path.write_text(token)
    except OSError as error:
        cause = f"cannot keep the control token in {path.parent}: {error.strerror}"
        raise StackError(f"{cause} (set XDG_STATE_HOME to a folder that can be written)") from error
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)
