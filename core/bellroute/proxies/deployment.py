"""Where a proxy runs, and what it reads from requests. Only checked text reaches a template."""

import ipaddress
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated

from bellroute.errors import InputError, require
from bellroute.options import Option
from bellroute.proxies.size_from import FORMS, SizeFrom, checked_name

_ADDRESS = re.compile(r"(?:[A-Za-z0-9][A-Za-z0-9_.-]{0,252}|\[[0-9A-Fa-f:.]{2,45}\]):([0-9]{1,5})")
_LOCAL = ("127.0.0.0/8", "::1", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7")
_IN_HEADER, _BY_HEADER = SizeFrom(), "header:X-Pair-Index"


def address(text: str, option: str, rule: str = "HOST:PORT") -> str:
    """The HOST:PORT of an address that may be written as an http URL."""
    plain = text.strip().removeprefix("http://").removesuffix("/")
    found = _ADDRESS.fullmatch(plain)
    require(bool(found and 0 < int(found[1]) < 65536), option, rule, text)
    return plain


def _network(text: str) -> str:
    try:
        # A zone may hold any text, and neither proxy takes one.
        return str(ipaddress.ip_network(text.strip().replace("%", " %")))
    except ValueError as error:
        raise InputError(f"trust must be an address or a network: {error}", "trust") from None


def _listed(texts: Iterable[str]) -> list[str]:
    return [each for text in texts for each in text.split(",")]


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """One proxy. Each field is the option of `bellroute export` with the same name."""

    backend: Annotated[
        tuple[str, ...], Option("HOST:PORT, once for each server.", repeats=True)
    ] = ()
    listen: Annotated[str, Option("The proxy's own HOST:PORT.")] = "127.0.0.1:8080"
    size_from: Annotated[SizeFrom, Option(FORMS, default="header:X-Service-Time")] = _IN_HEADER
    pair_from: Annotated[str, Option("header:NAME, which a pair shares, or clock.")] = _BY_HEADER
    trust: Annotated[
        tuple[str, ...], Option("Addresses that may name a pair or a run.", repeats=True)
    ] = _LOCAL
    side: Annotated[str, Option("Which of the fleet's routers this proxy is.")] = "a"
    router: Annotated[str | None, Option("The router's URL, if the policy needs one.")] = None
    route_token: str | None = field(default=None, repr=False)
    deadline_ms: Annotated[
        float | None, Option("Go on without the router after this.", default="250, or 20 ticks")
    ] = None

    def __post_init__(self) -> None:
        vars(self).update(
            backend=tuple(address(each, "backend") for each in _listed(self.backend)),
            listen=address(self.listen, "listen"),
            trust=tuple(dict.fromkeys(map(_network, _listed(self.trust)))),
        )
        if not self.backend:
            raise InputError("give --backend HOST:PORT, once for each server", "backend")
        require(self.listen not in self.backend, "listen", "no backend's address", self.listen)
        if isinstance(self.size_from, str):
            vars(self)["size_from"] = SizeFrom.parse(self.size_from)
        if self.router is not None:
            vars(self)["router"] = address(self.router, "router", "http://HOST:PORT")
        if self.pair_from != "clock":
            named = self.pair_from.startswith("header:")
            require(named, "pair_from", "header:NAME or clock", self.pair_from)
            checked_name("header", self.pair_header, "pair_from")
        plain = re.fullmatch(r"[A-Za-z0-9._~+/=-]*", self.route_token or "")
        require(bool(plain), "route_token", "letters, digits and ._~+/=- for a proxy", "this one")
        if (deadline := self.deadline_ms) is not None:
            require(10 <= deadline <= 600_000, "deadline_ms", "from 10 to 600000", deadline)

    @property
    def pair_header(self) -> str:
        """The header that the two requests of a pair share. With none, no request names a run."""
        return self.pair_from.partition(":")[2]
