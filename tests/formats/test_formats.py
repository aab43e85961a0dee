"""What users stored with a release opens whole in every later one. Never edit the samples."""

import tomllib
from pathlib import Path

import orjson
import pytest

from mfdstream.config.settings import load_settings
from mfdstream.errors import InputError
from mfdstream.inputs.files.models import load_model
from rig.releases import holds

HERE = Path(__file__).parent


def test_a_model_of_schema_1_opens_whole():
    path = HERE / "model-1.json"
    # The one value that the migration renames.
    stored = path.read_bytes().replace(b'"slowdown"', b'"scaled_slowdown"')
    assert holds(orjson.loads(load_model(path).dump()), orjson.loads(stored))


def test_a_config_of_schema_1_opens_whole():
    settings = load_settings(HERE / "config-1.toml", {}, {})
    written = tomllib.loads((HERE / "config-1.toml").read_text())
    assert holds(
        settings.model_dump(mode="json", by_alias=True), orjson.loads(orjson.dumps(written))
    )


def test_newer_files_are_refused_whatever_else_they_hold(tmp_path):
    (tmp_path / "model.json").write_text('{"schema": 2, "curves": []}')
    with pytest.raises(InputError, match="reads schema 1, not 2; upgrade"):
        load_model(tmp_path / "model.json")
    (tmp_path / "config.toml").write_text("schema = 2\nnovelty = true\n")
    with pytest.raises(InputError, match="reads config schema 1, not 2; upgrade"):
        load_settings(tmp_path / "config.toml", {}, {})
