"""Bearer tokens."""

import hmac
import os
import secrets
from pathlib import Path

from bellroute.errors import InputError
from bellroute_services.serving.errors import ServiceError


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
