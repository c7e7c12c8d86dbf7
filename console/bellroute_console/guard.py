"""Keeping other sites out of the console."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bellroute_services.serving.access import Sites

# Whatever it listens on, it is reached on loopback: directly, through Compose or by a tunnel.
_SITES = Sites("127.0.0.1")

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
    if refusal := _SITES.refusal(scope["method"], headers):
        return refusal
    # Unlike a router, it has a page of its own, and so no use for calls from other local ports.
    own = f"http://{headers.get('host')}".lower()
    if scope["path"] != "/" and (
        headers.get("origin", own).lower() != own or headers.get("sec-fetch-site") == "same-site"
    ):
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
