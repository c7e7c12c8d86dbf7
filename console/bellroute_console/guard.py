"""Keeping other sites out of the console."""

from starlette.middleware.base import RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response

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


def _reason_to_reject(request: Request) -> str | None:
    headers = request.headers
    if refusal := _SITES.refusal(request.method, headers):
        return refusal
    # Unlike a router, it has a page of its own, and so no use for calls from other local ports.
    own = f"http://{headers.get('host')}".lower()
    if request.scope["path"] != "/" and (
        headers.get("origin", own).lower() != own or headers.get("sec-fetch-site") == "same-site"
    ):
        return "The console refuses requests from other sites."
    kind = headers.get("content-type", "").partition(";")[0].strip().lower()
    # No other site can send this type without the browser asking first.
    if request.method not in ("GET", "HEAD") and kind != "application/json":
        return "Send JSON, with the header Content-Type: application/json."
    return None


async def guard(request: Request, answer: RequestResponseEndpoint) -> Response:
    """Answer the console's own page alone."""
    reason = _reason_to_reject(request)
    response = PlainTextResponse(reason, 403) if reason else await answer(request)
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response
