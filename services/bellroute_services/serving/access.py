"""Who may call a service: bearer tokens, and the check that keeps web pages out.

A page on any site can call 127.0.0.1, and by pointing its own name there (DNS rebinding) it can
read the answers too. The browser gives it away in `Origin` in the first case, and `Host` in both.
"""

import functools
import hmac
import ipaddress
import os
import secrets
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path

from bellroute.errors import InputError
from bellroute_services.serving.errors import ServiceError

# What an exported nginx calls its router.
_UPSTREAM = "bellroute_router"


def read_token(value: str | None, file: Path | None, *, create: bool = False) -> str | None:
    """A token given as a value or in a file, which may be made if it is missing."""
    if value is not None or file is None:
        return value
    try:
        if create and not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            fresh = file.with_name(f".{file.name}.partial")
            with open(os.open(fresh, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as stream:
                stream.write(secrets.token_urlsafe(32))
            fresh.replace(file)
        token = file.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(f"cannot read the token file {file}: {error.strerror}") from error
    if not token or not all("!" <= letter <= "~" for letter in token):
        raise InputError(f"the token file {file} must hold one word of printable ASCII")
    return token


class Authoriser:
    """Checks a caller's token against each role's. A role with no token is anyone's."""

    def __init__(self, **tokens: str | None) -> None:
        self._tokens = {role: token.encode() for role, token in tokens.items() if token}
        self.required = bool(self._tokens)

    def guards(self, *roles: str) -> bool:
        """Whether a call for these roles needs a token."""
        return any(role in self._tokens for role in roles)

    def check(self, authorization: str | None, *roles: str) -> None:
        """Refuse a caller who holds none of these roles."""
        if not self.guards(*roles):
            return
        scheme, _, token = (authorization or "").partition(" ")
        given = token.strip().encode(errors="replace") if scheme.lower() == "bearer" else b""
        held = {role for role, known in self._tokens.items() if hmac.compare_digest(given, known)}
        if not held:
            raise ServiceError("unauthenticated", "this call needs a valid bearer token")
        if held.isdisjoint(roles):
            raise ServiceError("forbidden", "this token does not allow this call")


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


def _from_an_export(method: str, headers: Mapping[str, str]) -> bool:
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

    def refusal(self, method: str, headers: Mapping[str, str]) -> str | None:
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
