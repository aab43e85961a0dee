"""What the routes refuse by default. The server itself listens on loopback all the same."""

import orjson
import pytest

from mfdstream.config.security import Tokens
from rig.served import served
from rig.traffic import model, read

TOKEN = "a-token-for-these-tests"


@pytest.mark.parametrize(
    ("more", "status"),
    [({}, 403), ({"public": True}, 200), ({"tokens": Tokens(http=TOKEN.encode())}, 200)],
)
async def test_beyond_loopback_the_figures_need_a_token_or_to_be_public(redis_url, more, status):
    async with served(redis_url, bind="192.0.2.1", **more) as site:
        for path in ("/", "/api/latest", "/metrics"):
            assert (await site.get(f"{path}?token={TOKEN}"))[0] == status
        assert (await site.get("/healthz"))[0] == 200


@pytest.mark.parametrize(
    "path",
    ["/api/roads?from=2026-03-02T00:00:00Z", "/api/latest?regoin=a", "/api/roads?limit=1&limit=2"],
)
async def test_a_parameter_that_would_have_no_effect_is_refused(redis_url, path):
    async with served(redis_url) as site:
        status, body = await site.get(path)
    assert (status, path.partition("?")[2].partition("=")[0] in body["error"]) == (400, True)


async def test_a_site_that_has_input_and_publishes_nothing_is_not_ready(redis_url):
    async def probes_after(seconds):
        site.worker.now_ms += seconds * 1000
        await site.worker.monitor.round()
        return [(await site.get(path))[0] for path in ("/healthz", "/readyz")]

    async with served(redis_url) as site:
        assert await probes_after(0) == await probes_after(600) == [200, 200]
        site.worker.put({"plate": "A", "camera": "c", "time": "2026-03-02 08:00:10"})
        await site.worker.settle()
        assert await probes_after(1) == await probes_after(179) == [200, 200]
        assert await probes_after(1) == [200, 503]
        await site.play([read("A", 800)], 840)
        assert await probes_after(1) == [200, 200]


@pytest.mark.parametrize(("plate", "flagged"), [("SIM0000001", False), ("B-AB 123", True)])
async def test_a_worker_flags_a_simulated_model_on_real_plates(redis_url, plate, flagged):
    async with served(redis_url) as site:
        site.worker.put(orjson.loads(model(10)) | {"simulated": True}, topic="mfd-models")
        await site.play([read(plate, 0)], 60)
        (message,) = (await site.get("/api/latest"))[1]
    assert ("simulated_model" in message["flags"]) == flagged
