import pytest

from rig.deployment import deployment


@pytest.fixture
async def site(broker, redis_url, tmp_path):
    async with deployment(broker, redis_url, tmp_path) as site:
        yield site
