"""Fitting against the model in use, and fitting every region."""

import pytest

from rig.command import mfdstream

pytestmark = pytest.mark.slow


def city(folder, start, days, vehicles):
    flags = ("--start", start, "--days", days, "--critical-vehicles", vehicles, "--demand", 1.15)
    mfdstream("simulate", "-o", folder, *flags, "--format", "parquet")
    return "--reads", folder / "reads.parquet", "--congestion", folder / "congestion.parquet"


def test_strict_keeps_the_model_that_explains_the_latest_days(tmp_path):
    old, new = (
        city(tmp_path / "a", "2026-03-02", 5, 1000),
        city(tmp_path / "b", "2026-03-09", 2, 700),
    )
    stated = ("--window", 10, "--step", 300, "--critical-delay", 2)
    mfdstream("fit", *new, *stated, "-o", recent := tmp_path / "recent.json")
    stale = (*old, *new, *stated, "--previous", recent, "-o", mixed := tmp_path / "mixed.json")
    said = mfdstream("fit", *stale, "--strict", status=2).stderr
    assert "explains the latest days better, so none was written" in said
    assert "10 minutes: V* " in said.partition("against the model in use")[2]
    assert not mixed.exists()
    mfdstream("fit", *stale)
    mfdstream("fit", *new, *stated, "--previous", mixed, "--strict", "-o", recent)


def test_every_region_is_fitted_from_one_reading_and_one_may_fail(tmp_path):
    (config := tmp_path / "site.toml").write_text(
        f"window = 10\nstep = 300\nregions.city = {{}}\nregions.empty.cameras = ['x']\n"
        f"regions.'../north'.cameras = {[f'cam-{n}' for n in range(1, 25)]}\n"
    )
    given = (*city(tmp_path / "a", "2026-03-02", 2, 500), "--config", config)
    said = mfdstream(
        "fit", *given, "--all-regions", "-o", models := tmp_path / "models", status=2
    ).stderr
    assert (said.count("reads: "), "no model was written for 'empty'" in said) == (1, True)
    assert sorted(path.name for path in models.iterdir()) == ["%2E%2E%2Fnorth.json", "city.json"]
    mfdstream("fit", *given, "--region", "../north", "-o", alone := tmp_path / "alone.json")
    assert alone.read_bytes() == (models / "%2E%2E%2Fnorth.json").read_bytes()
