"""Keeping web pages out of a service that trusts whoever can reach it.

A page on any site can call 127.0.0.1, and by pointing its own name there (DNS rebinding) it can
read the answers too. The browser gives it away in `Origin` in the first case, and `Host` in both.
"""

import functools
import ipaddress
import socket
from collections.abc import Iterable
from typing import Protocol

# What an exported nginx calls its router.
_UPSTREAM = "bellroute_router"


class Headers(Protocol):
    """A request's headers, by their names in lower case."""

    def get(self, key: str, /) -> str | None:
        """A header's value, if it is there."""


@functools.lru_cache(256)
def _parse(authority: str) -> tuple[str, bool, bool]:
    """The host in `host[:port]`, whether it is an IP address, and whether it is loopback."""
    name, colon, port = authority.lower().rpartition(":")
    bare = not colon or not port.isdecimal() or (":" in name and not name.endswith("]"))
    name = (authority.lower() if bare else name).strip("[]").removesuffix(".")
    try:
        return name, True, ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name, False, name == "localhost" or name.endswith(".localhost")


def _from_an_export(method: str, headers: Headers) -> bool:
    """Whether it is an exported proxy's, which may use any name, and cannot be a browser's."""
    if method == "POST":
        return headers.get("x-bellroute-decision") is not None and headers.get("origin") is None
    return headers.get("prefer") == "return=minimal" and headers.get("user-agent") is None


class Sites:
    """The names by which a service may be called, and the sites whose pages may call it.

    A service beyond loopback has names that it cannot know, so it takes any until told its own.
    """

    def __init__(self, listen_host: str, allowed: Iterable[str] = ()) -> None:
        self._allowed = {_parse(name)[0] for name in allowed}
        self._any_name = not (self._allowed or _parse(listen_host)[2])
        self._names = {*self._allowed, _UPSTREAM, socket.gethostname().lower()}

    def refusal(self, method: str, headers: Headers) -> str | None:
        """Why a request must be refused, or None."""
        host, origin = headers.get("host"), headers.get("origin")
        if host and not self._any_name:
            name, is_address, loopback = _parse(host)
            known = is_address or loopback or name in self._names
            if not (known or _from_an_export(method, headers)):
                return f"this service is not called {name!r}: if it is, give it --allow-host"
        if origin is None:
            # A link from elsewhere may open a page.
            elsewhere = headers.get("sec-fetch-site") == "cross-site"
            foreign = elsewhere and headers.get("sec-fetch-dest") != "document"
        else:
            authority = origin.partition("://")[2]
            name, _, loopback = _parse(authority)
            foreign = not (loopback or name in self._allowed or authority == host)
        return "this service refuses requests from other sites' pages" if foreign else None
