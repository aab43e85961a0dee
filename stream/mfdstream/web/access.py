"""Whether a request has the token, in any way that cameras and services send one, and refusals."""

import base64
import hashlib
import hmac
import math
from contextlib import suppress
from urllib.request import parse_http_list, parse_keqv_list

from aiohttp import web

from mfdstream.runtime.clock import Clock
from mfdvd.timebase import MINUTE_MS

_REALM = "mfdstream"
_NONCE_MS = 5 * MINUTE_MS


class RefusedError(Exception):
    def __init__(self, status: int, reason: str, **details: object) -> None:
        super().__init__(reason)
        headers = {"Retry-After": "1"} if status in (429, 503) else {}
        self.response = web.json_response(
            {"error": reason, **details}, status=status, headers=headers
        )


class Guard:
    """The token is also the password of Basic and Digest authentication, under any user name."""

    def __init__(self, token: bytes, clock: Clock) -> None:
        self._token, self._clock = token, clock

    def admits(self, request: web.Request) -> bool:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        offered = [_bytes(request.query.get("token", ""))]
        try:
            match scheme.lower():
                case "bearer" | "token":
                    offered.append(_bytes(given.strip()))
                case "basic":
                    offered.append(base64.b64decode(given).partition(b":")[2])
                case "digest" if self._digest_age_ms(request) <= _NONCE_MS:
                    return True
        except (ValueError, KeyError, IndexError):
            return False
        return any(hmac.compare_digest(token, self._token) for token in offered)

    def challenge(self, request: web.Request, *, digest: bool) -> web.Response:
        response = web.json_response({"error": "the token is missing or wrong"}, status=401)
        if digest:
            terms = f'qop="auth", nonce="{self._nonce(self._clock())}", opaque="0", algorithm=MD5'
            # Without this, a client takes its password for wrong, and does not send again.
            with suppress(ValueError, KeyError, IndexError):
                terms += ", stale=true" * (self._digest_age_ms(request) < math.inf)
            response.headers.add("WWW-Authenticate", f'Digest realm="{_REALM}", {terms}')
        response.headers.add("WWW-Authenticate", f'Basic realm="{_REALM}"')
        return response

    def _nonce(self, issued_ms: int) -> str:
        """Any worker can check it, and none has to remember it."""
        seal = hmac.new(self._token, b"nonce %d" % issued_ms, "sha256").hexdigest()
        return f"{issued_ms}.{seal[:16]}"

    def _digest_age_ms(self, request: web.Request) -> float:
        """The age of its nonce, if the digest is right. MD5 is weak, but all that cameras have."""
        header = request.headers.get("Authorization", "").partition(" ")[2]
        given = parse_keqv_list(parse_http_list(header))
        issued_ms = int(given["nonce"].partition(".")[0])
        if given["uri"].partition("?")[0] not in (request.path, str(request.url.with_query(None))):
            return math.inf
        secret = _md5(_bytes(f"{given['username']}:{_REALM}:") + self._token)
        counted = [given[name] for name in ("nc", "cnonce", "qop")] if "qop" in given else []
        target = _md5(_bytes(f"{request.method}:{given['uri']}"))
        expected = _md5(_bytes(":".join([secret, self._nonce(issued_ms), *counted, target])))
        is_right = hmac.compare_digest(_bytes(expected), _bytes(given["response"]))
        return abs(self._clock() - issued_ms) if is_right else math.inf


def _md5(content: bytes) -> str:
    return hashlib.md5(content).hexdigest()


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
