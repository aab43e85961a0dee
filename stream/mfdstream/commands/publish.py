"""Make a model the current one of its region."""

import logging
from collections.abc import Sequence

from mfdstream.config.settings import DEFAULT_REGION, Settings
from mfdstream.errors import ServiceError, TooLargeError
from mfdstream.services.kafka import Kafka, Record
from mfdvd.model import Model

log = logging.getLogger(__name__)


async def publish(settings: Settings, models: Sequence[Model]) -> None:
    async with Kafka(settings) as kafka:
        for model in models:
            await put_model(kafka, settings, model)
            log.info("published the model %r for the region %r", model.version, model.region)
            if model.region not in (settings.regions or [DEFAULT_REGION]):
                log.warning("only workers whose config has [regions.%s] will use it", model.region)
            for minutes, curve in model.windows.items():
                if curve.critical_volume is None:
                    log.warning(
                        "it has no critical volume at %s minutes, so no ratio there", minutes
                    )


async def put_model(kafka: Kafka, settings: Settings, model: Model) -> None:
    await kafka.create_missing([settings.topics.models])
    await kafka.keep_models()
    text, topic = model.dump(compact=True), settings.topics.models
    try:
        await kafka.produce([Record(topic, text, model.region.encode())])
    except TooLargeError:
        raise ServiceError(
            f"the model is too large for {topic}, at {len(text):,} bytes; raise that topic's "
            "max.message.bytes, or give each worker the file with --model"
        ) from None
