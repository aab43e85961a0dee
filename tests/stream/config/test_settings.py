import pytest

from mfdstream.config.settings import load_settings
from mfdstream.errors import InputError
from mfdvd.measuring.layout import Region


@pytest.fixture
def load(tmp_path):
    def load(toml="", environment=None, **flags):
        (config := tmp_path / "city.toml").write_text(toml)
        return load_settings(config, environment or {}, flags)

    return load


def test_the_defaults(load):
    settings = load()
    assert (settings.window, settings.step, settings.grace) == ((10, 60), 60, 30)
    assert (settings.timezone, settings.layout.regions) == (None, [Region("city")])


def test_a_flag_beats_a_variable_which_beats_the_file(load):
    settings = load(
        "step = 10\ngrace = 1\nwindow = 5\ntimezone = 'Europe/Paris'",
        {"MFDSTREAM_STEP": "20", "MFDSTREAM_GRACE": "2", "MFDSTREAM_WINDOW": "20,30"},
        grace=0,
        step=None,
        window=(),
    )
    assert (settings.grace, settings.step, settings.window) == (0, 20, (20, 30))
    assert settings.timezone == "Europe/Paris"


def test_regions_take_numbers_as_names(load):
    settings = load("[regions.centre]\ncameras = [17, 'cam-2']\n[regions.all]")
    assert settings.layout.regions == [Region("all"), Region("centre", frozenset({"17", "cam-2"}))]


@pytest.mark.parametrize(
    ("toml", "reason"),
    [
        ("step = ", "not valid TOML"),
        ("windows = [10]", "no setting 'windows'; try window"),
        ("[regions.a]\ncamera = ['x']", "no setting 'camera'; try cameras"),
        ("[regions.a]\ncameras = []", "regions.a.cameras"),
        ("step = 0", "step"),
        ("step = true", "must be a number"),
        ("step = 45", "10-minute window is not a whole number of 45-second steps"),
        ("timezone = 'Shanghai'", "not a zone name"),
        ("broker = 'localhost'", "HOST:PORT"),
        ("schema = 2", "schema 1, not 2"),
        ("[topics]\nratios = 'plate-reads'", "name of its own"),
    ],
)
def test_a_bad_setting_is_named(load, toml, reason):
    with pytest.raises(InputError, match=reason):
        load(toml)
