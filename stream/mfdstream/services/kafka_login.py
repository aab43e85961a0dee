"""Log in to Kafka, with OAuth too, and say why that fails."""

import logging
import ssl
from base64 import b64encode
from contextlib import suppress
from typing import Any
from urllib.parse import quote_plus, urlencode, urlsplit

import orjson
from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider
from aiokafka.conn import create_conn
from aiokafka.protocol.metadata import MetadataRequest

from mfdstream.config.sections import LOOPBACKS
from mfdstream.config.security import kafka_options
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError, OutageError, ServiceError
from mfdstream.runtime.clock import Clock, Throttle, steady_ms
from mfdstream.services.http import ask
from mfdvd.timebase import MINUTE_MS, SECOND_MS

log = logging.getLogger(__name__)

_NOT_LET_IN = (
    errors.SaslAuthenticationFailed,
    errors.UnsupportedSaslMechanismError,
    errors.IllegalSaslStateError,
)
_RENEW_AT_SHARE, _UNSTATED_SECONDS = 0.7, 300


class OAuthTokens(AbstractTokenProvider):  # type: ignore[misc]
    """OAuth's client credentials. The broker ends a connection as its token runs out."""

    def __init__(self, settings: Settings, secret: str, clock: Clock) -> None:
        self._url, self._clock = str(settings.kafka_token_url), clock
        if not self._url.startswith("https") and urlsplit(self._url).hostname not in LOOPBACKS:
            raise InputError("kafka_token_url must start with https://, since a secret goes there")
        self._extensions = settings.kafka_extensions
        login = f"{quote_plus(settings.kafka_username or '')}:{quote_plus(secret)}"
        self._headers = {
            "Authorization": f"Basic {b64encode(login.encode()).decode()}",
            "Content-Type": "application/x-www-form-urlencoded",
        }
        scope = {"scope": settings.kafka_token_scope} if settings.kafka_token_scope else {}
        self._form = urlencode({"grant_type": "client_credentials"} | scope).encode()
        # An identity service often has a public certificate where the brokers have a private one.
        self._tls = ssl.create_default_context()
        if settings.kafka_ca_file:
            self._tls.load_verify_locations(settings.kafka_ca_file)
        self._token, self._renew_at_ms, self._good_until_ms = "", 0.0, 0.0
        self._throttle = Throttle(clock, MINUTE_MS)

    async def current(self) -> str:
        """Raises `ServiceError`."""
        if not self._token or self._clock() >= self._renew_at_ms:
            try:
                await self._renew()
            except OutageError:
                if not self._token or self._clock() >= self._good_until_ms:
                    raise
        return self._token

    async def token(self) -> str:
        """For aiokafka, which tries again only after an error of its own."""
        try:
            return await self.current()
        except ServiceError as error:
            if self._throttle.due("token"):
                log.warning("no token for Kafka: %s", error)
            raise errors.KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions

    async def _renew(self) -> None:
        asked_ms, what = self._clock(), "the token service"
        reply = await ask(what, self._url, headers=self._headers, tls=self._tls, body=self._form)
        if reply.status in (400, 401, 403):
            raise ServiceError(f"{what} refused kafka_username, the password or kafka_token_scope")
        try:
            answer = orjson.loads(reply.body)
            token = str(answer["access_token"])
            life_ms = float(answer.get("expires_in", _UNSTATED_SECONDS)) * SECOND_MS
        except (ValueError, KeyError, TypeError):
            raise OutageError(f"{what} gave no token, but the status {reply.status}") from None
        self._token, self._good_until_ms = token, asked_ms + life_ms
        self._renew_at_ms = asked_ms + _RENEW_AT_SHARE * life_ms


def login_options(settings: Settings) -> dict[str, Any]:
    """Return the arguments for an aiokafka client. Raises `InputError`."""
    options = kafka_options(settings)
    if options.get("sasl_mechanism") == "OAUTHBEARER":
        tokens = OAuthTokens(settings, options.pop("sasl_plain_password"), steady_ms)
        options["sasl_oauth_token_provider"] = tokens
    return options


async def check_login(addresses: str, options: dict[str, Any]) -> None:
    """The clients report a refused certificate or password only as a failure to connect."""
    if options["security_protocol"] == "PLAINTEXT":
        return
    if tokens := options.get("sasl_oauth_token_provider"):
        await tokens.current()
    for address in addresses.split(","):
        with suppress(OSError, errors.KafkaError):
            await _log_in(address, options, by_token=bool(tokens))
            return


async def _log_in(address: str, options: dict[str, Any], *, by_token: bool) -> None:
    parts = urlsplit(f"//{address}")
    try:
        connection = await create_conn(
            parts.hostname, parts.port, request_timeout_ms=3000, **options
        )
    except ssl.SSLCertVerificationError as error:
        raise ServiceError(
            f"the certificate of Kafka at {address} is not trusted "
            f"({error.verify_message}); check kafka_ca_file"
        ) from None
    except _NOT_LET_IN:
        raise ServiceError(
            f"Kafka at {address} refused the user name, the password or kafka_sasl"
        ) from None
    try:
        # aiokafka does not read the answer to a token. After a refusal, the next answer is empty.
        refused = by_token and not (await connection.send(MetadataRequest([]))).brokers
    finally:
        connection.close()
    if refused:
        raise ServiceError(
            f"Kafka at {address} refused the token; check kafka_token_scope and kafka_extensions"
        )
