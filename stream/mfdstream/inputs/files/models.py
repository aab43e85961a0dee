"""Load model files."""

from collections.abc import Collection, Sequence
from pathlib import Path

from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.text import decode
from mfdvd.model import MOST_BYTES, Model, ModelError


def load_model(path: Path) -> Model:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
        return Model.parse(content if len(content) > MOST_BYTES else decode(content).encode())
    except UnicodeDecodeError:
        raise InputError(f"{path} is not a valid model: not text; save it as UTF-8") from None
    except ModelError as error:
        raise InputError(f"{path} is not a valid model: {error}") from None


def load_models(paths: Sequence[Path], settings: Settings) -> dict[str, Model]:
    regions = [region.name for region in settings.layout.regions]
    return by_region([(path, load_model(path)) for path in model_files(paths)], regions)


def model_files(paths: Sequence[Path]) -> list[Path]:
    """Open the folders that `fit --all-regions` writes."""
    return [
        own for path in paths for own in (sorted(path.glob("*.json")) if path.is_dir() else [path])
    ]


def by_region(named: Sequence[tuple[object, Model]], regions: Collection[str]) -> dict[str, Model]:
    """Take each model with what an error is to call it."""
    models: dict[str, Model] = {}
    for name, model in named:
        if model.region not in regions:
            raise InputError(
                f"{name} is a model of the region {model.region!r}, but the regions are "
                f"{', '.join(regions)}; give the --config that defines it"
            )
        if models.setdefault(model.region, model) is not model:
            raise InputError(f"{name} is a second model of the region {model.region!r}")
    return models
