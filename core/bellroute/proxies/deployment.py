"""Where a proxy runs, and what it reads from requests. Only checked text reaches a template."""

import re
from dataclasses import dataclass, field

from bellroute.errors import require
from bellroute.proxies.size_from import SizeFrom, checked_name

_ADDRESS = re.compile(r"(?:[A-Za-z0-9][A-Za-z0-9_.-]{0,252}|\[[0-9A-Fa-f:.]{2,45}\]):([0-9]{1,5})")


def address(text: str, option: str, rule: str = "HOST:PORT") -> str:
    """The HOST:PORT of an address that may be written as an http URL."""
    plain = text.strip().removeprefix("http://").removesuffix("/")
    found = _ADDRESS.fullmatch(plain)
    require(bool(found and 0 < int(found[1]) < 65536), option, rule, text)
    return plain


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """One proxy. Each field is the option of `bellroute export` with the same name."""

    backends: tuple[str, ...]
    listen: str = "127.0.0.1:8080"
    size_from: SizeFrom = field(default_factory=SizeFrom)
    pair_from: str = "header:X-Pair-Index"
    side: str = "a"
    router: str | None = None
    route_token: str | None = field(default=None, repr=False)
    deadline_ms: float | None = None

    def __post_init__(self) -> None:
        backends = tuple(address(each, "backend") for each in self.backends)
        require(bool(backends), "backend", "given once for each server", backends)
        vars(self).update(backends=backends, listen=address(self.listen, "listen"))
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
