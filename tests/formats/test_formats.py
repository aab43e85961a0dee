"""What users stored with a release opens whole in every later one. Never edit the samples."""

import tomllib
from pathlib import Path

import orjson
import pytest

from mfdstream.config.settings import load_settings
from mfdstream.errors import InputError
from mfdstream.inputs.files.models import load_model
from mfdstream.worker.state.basis import basis_of
from mfdstream.worker.state.keyspace import FORMAT
from rig.releases import carries_on, holds
from rig.stepped_worker import stepped_worker

HERE = Path(__file__).parent


def test_a_model_of_schema_1_opens_whole():
    path = HERE / "model-1.json"
    assert holds(orjson.loads(load_model(path).dump()), orjson.loads(path.read_bytes()))


def test_a_config_of_schema_1_opens_whole():
    settings = load_settings(HERE / "config-1.toml", {}, {})
    written = tomllib.loads((HERE / "config-1.toml").read_text())
    assert holds(
        settings.model_dump(mode="json", by_alias=True), orjson.loads(orjson.dumps(written))
    )


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
async def test_a_worker_goes_on_from_a_redis_state_of_each_format(redis_url, number):
    """A sample is a site in the middle of an outage, with the input and output that follow."""
    sample = orjson.loads((HERE / f"redis-{number}.json").read_bytes())
    async with stepped_worker(redis_url, **sample["settings"]) as worker:
        await worker.redis.delete(*await worker.redis.keys(f"{worker.settings.name}:*"))
        for command, key, *arguments in sample["commands"]:
            values = map(bytes.fromhex, arguments) if command in ("SADD", "SET") else arguments
            await worker.redis.execute_command(command, key, *values)
        await worker.store.open(basis_of(worker.settings, "cluster"))
        for topic, count in sample["offsets"].items():
            worker.put(*[b"already stored"] * count, topic=topic)
        worker.put(*sample["input"])
        await worker.settle()
        basis = await worker.redis.hget(f"{worker.settings.name}:state", "basis")
    assert orjson.loads(basis)["format"] == FORMAT
    assert len(worker.messages) == len(sample["output"])
    assert all(map(carries_on, worker.messages, sample["output"]))
    assert worker.rejects == []


def test_newer_files_are_refused_whatever_else_they_hold(tmp_path):
    (tmp_path / "model.json").write_text('{"schema": 2, "curves": []}')
    with pytest.raises(InputError, match="reads schema 1, not 2; upgrade"):
        load_model(tmp_path / "model.json")
    (tmp_path / "config.toml").write_text("schema = 2\nnovelty = true\n")
    with pytest.raises(InputError, match="reads config schema 1, not 2; upgrade"):
        load_settings(tmp_path / "config.toml", {}, {})
