"""Keeping other sites out. The console has no login, so whoever can call it can start runs."""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Any port, since Compose or a tunnel may publish it on another. Any other name could be one that
# a stranger's DNS points at this machine.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)

_HEADERS = {
    "content-security-policy": (
        "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


def _reason_to_reject(scope: Scope) -> str | None:
    headers = Headers(scope=scope)
    host = headers.get("host", "")
    if not _LOOPBACK.fullmatch(host):
        return "The console answers only as 127.0.0.1, localhost or [::1]."
    own = f"http://{host}".lower()
    foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    # A link from elsewhere may open the page itself, which sends no load until asked.
    follows_link = scope["path"] == "/" and headers.get("sec-fetch-dest") == "document"
    if headers.get("origin", own).lower() != own or (foreign and not follows_link):
        return "The console refuses requests from other sites."
    kind = headers.get("content-type", "").partition(";")[0].strip().lower()
    # No other site can send this type without the browser asking first.
    if scope["method"] not in ("GET", "HEAD") and kind != "application/json":
        return "Send JSON, with the header Content-Type: application/json."
    return None


def guarded(app: ASGIApp) -> ASGIApp:
    """The app, for its own page alone."""

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        reason = _reason_to_reject(scope) if scope["type"] == "http" else None
        answer = app if reason is None else PlainTextResponse(reason, 403)
        await answer(scope, receive, with_headers)

    return guard
