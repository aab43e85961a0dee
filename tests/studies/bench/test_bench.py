"""The benchmark still runs the product, and a wrong volume stops it."""

import pytest

from studies.bench import throughput
from studies.bench.city import City
from studies.bench.contenders import mfdstream
from studies.bench.feed import new_feed


async def test_a_run_counts_only_if_every_volume_is_right(apache_broker):
    city = City(0.02, 65)
    async with new_feed(apache_broker, city) as feed:
        await feed.send_all()
        cost = await throughput.run("mfdstream", mfdstream, feed)
        assert [seconds > 0 for seconds in cost.cpu_seconds] == [True, True]
        city.volumes[max(city.volumes)] += 1
        with pytest.raises(throughput.WrongAnswerError):
            await throughput.run("mfdstream", mfdstream, feed)
