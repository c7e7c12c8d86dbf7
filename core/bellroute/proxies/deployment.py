"""Where a proxy runs, and what it reads from requests. Only checked text reaches a template."""

import ipaddress
import re
from dataclasses import dataclass, field

from bellroute.errors import InputError, require
from bellroute.proxies.size_from import SizeFrom, checked_name

_ADDRESS = re.compile(r"(?:[A-Za-z0-9][A-Za-z0-9_.-]{0,252}|\[[0-9A-Fa-f:.]{2,45}\]):([0-9]{1,5})")
_LOCAL = ("127.0.0.0/8", "::1", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7")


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
        raise InputError(
            f"trust must be such as 192.0.2.7 or 10.0.0.0/8: {error}", "trust"
        ) from None


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """One proxy. Each field is the option of `bellroute export` with the same name."""

    backends: tuple[str, ...]
    listen: str = "127.0.0.1:8080"
    size_from: SizeFrom = field(default_factory=SizeFrom)
    pair_from: str = "header:X-Pair-Index"
    trust: tuple[str, ...] = ()
    side: str = "a"
    router: str | None = None
    route_token: str | None = field(default=None, repr=False)
    deadline_ms: float | None = None

    def __post_init__(self) -> None:
        backends = tuple(address(each, "backend") for each in self.backends)
        require(bool(backends), "backend", "given once for each server", backends)
        vars(self).update(backends=backends, listen=address(self.listen, "listen"))
        vars(self)["trust"] = tuple(dict.fromkeys(map(_network, self.trust or _LOCAL)))
        require(self.listen not in backends, "listen", "no backend's address", self.listen)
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
