"""Who may use the control port: no web site, and beyond loopback only the token's holder."""

import hmac
import ipaddress
from collections.abc import Mapping
from urllib.parse import urlsplit

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Refused(Exception):
    """A request that gets a 4xx status and this sentence."""

    def __init__(self, status: int, sentence: str) -> None:
        super().__init__(sentence)
        self.status = status


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _names_loopback(authority: str) -> bool:
    try:
        return "@" not in authority and is_loopback(urlsplit("//" + authority).hostname or "")
    except ValueError:
        return False


class Guard:
    """`host` is the address that the port listens on."""

    def __init__(self, host: str, token: str | None) -> None:
        self._local = is_loopback(host)
        if not (self._local or token):
            raise ValueError("beyond loopback, a token is needed")
        self._token = token

    def check(self, headers: Mapping[str, str], api: bool) -> None:
        """The page's own files hold nothing of a meter, so only the `api` needs the token."""
        authority = headers.get("Host", "")
        # A site can point its own name at 127.0.0.1. Beyond loopback it would lack the token.
        if self._local and not _names_loopback(authority):
            raise Refused(403, "the Host must be localhost or a loopback address")
        own = f"http://{authority}".lower(), f"https://{authority}".lower()
        if headers.get("Origin", own[0]).lower() not in own:
            raise Refused(403, "requests from another Origin are refused")
        if not api:
            return
        # A browser sends no Origin with the GET of an image, but it does say this.
        if headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            raise Refused(403, "requests from another site are refused")
        scheme, _, given = headers.get("Authorization", "").partition(" ")
        if self._token and not (
            scheme.lower() == "bearer"
            and hmac.compare_digest(given.strip().encode(errors="replace"), self._token.encode())
        ):
            raise Refused(401, "this needs the header 'Authorization: Bearer' and the right token")
