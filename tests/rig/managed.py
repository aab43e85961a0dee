"""Apache Kafka as a managed service runs it: OAuth, ACLs, and a cap on the size of records."""

import base64
import time
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from types import SimpleNamespace

import orjson
from aiohttp import web
from aiokafka.protocol.admin import CreateAclsRequest

from mfdstream.services.embedded import LOOPBACK, free_port
from mfdstream.web.server import serving
from rig.apache_kafka import administering, apache_kafka

SECRET = "oauth/hunter2"
_TOPIC, _GROUP, _LITERAL, _ALLOW = 2, 3, 3, 3
_OPERATIONS = {"Read": 3, "Write": 4}
_LOGIN = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"


@contextmanager
def managed_kafka():
    """On `plain`, anyone may do anything. `oauth` takes unsigned tokens, and ends with them."""
    port = free_port()
    properties = {
        "listener.security.protocol.map": (
            "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT"
        ),
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config": (
            f'{_LOGIN} required unsecuredLoginStringClaim_sub="broker" '
            'unsecuredValidatorRequiredScope="kafka";'
        ),
        "connections.max.reauth.ms": 600_000,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "create.topic.policy.class.name": "SizeCap",
    }
    more = {
        "listeners": [f"SASL_PLAINTEXT://{LOOPBACK}:{port}"],
        "compile": Path(__file__).with_name("SizeCap.java"),
    }
    with apache_kafka(properties=properties, **more) as broker:
        yield SimpleNamespace(plain=broker.address, oauth=f"{LOOPBACK}:{port}")


async def grant(address, user, operation, name, *, group=False):
    resource = (_GROUP if group else _TOPIC, name, _LITERAL)
    request = CreateAclsRequest(*resource, f"User:{user}", "*", _OPERATIONS[operation], _ALLOW)
    async with administering(address) as admin:
        ((code, _),) = (await admin._send_request(request)).creation_responses
    assert code == 0


@asynccontextmanager
async def token_service(seconds=3600):
    """Yield its `url`, and the tokens that it has `given`."""
    service = SimpleNamespace(given=[], down=False)

    async def issue(request):
        login = base64.b64decode(request.headers["Authorization"].split()[1]).decode()
        (user, _, secret), form = login.partition(":"), await request.post()
        if service.down:
            return web.Response(status=503)
        if (form["grant_type"], secret) != ("client_credentials", SECRET.replace("/", "%2F")):
            return web.json_response({"error": "invalid_client"}, status=401)
        claims = {"sub": user, "iat": time.time() - 1, "exp": time.time() + seconds}
        parts = ({"alg": "none"}, claims | {"scope": form.get("scope", "none")})
        encoded = (base64.urlsafe_b64encode(orjson.dumps(p)).decode().rstrip("=") for p in parts)
        service.given.append(".".join(encoded) + ".")
        return web.json_response({"access_token": service.given[-1], "expires_in": seconds})

    app = web.Application()
    app.add_routes([web.post("/token", issue)])
    async with serving(app, LOOPBACK, 0) as url:
        service.url = f"{url}/token"
        yield service
