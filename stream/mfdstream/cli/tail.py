"""Print an output topic."""

import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import click
import orjson
from pydantic import TypeAdapter, ValidationError

from mfdstream.cli import flags
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.runtime.output_files import check_targets, write_whole
from mfdstream.runtime.tasks import run_until_signal
from mfdstream.services.bookmark import Bookmark, shape
from mfdstream.services.kafka import Kafka

Choices = Mapping[str, Sequence[object]]


@flags.command("broker")
@click.option("--from-start", is_flag=True, help="Begin with the oldest message.")
@click.option(
    "--resume",
    type=flags.NEW_FILE,
    help="Keep the place in this file, and go on from there if it has one.",
)
@flags.alerts
@click.option("--region", "names", multiple=True, help="Only this region; repeatable.")
@click.option(
    "--window",
    "lengths",
    type=int,
    multiple=True,
    metavar="MINUTES",
    help="Only this window length; repeatable.",
)
def tail(
    settings: Settings,
    from_start: bool,
    resume: Path | None,
    alerts: bool,
    names: Sequence[str],
    lengths: Sequence[int],
) -> None:
    topic = settings.topics.alerts if alerts else settings.topics.ratios
    only = {field: own for field, own in (("region", names), ("window_minutes", lengths)) if own}
    run_until_signal(_print_topic(settings, topic, only, from_start=from_start, resume=resume))


async def _print_topic(
    settings: Settings, topic: str, only: Choices, *, from_start: bool, resume: Path | None
) -> None:
    """`only` has, by field, the values of the messages to print. `resume` keeps our place."""
    stored = _load(resume, topic) if resume else None
    bookmark = stored or Bookmark()
    async with Kafka(settings) as kafka:
        await kafka.create_missing([topic])
        if not (stored or from_start):
            bookmark.move_to(await kafka.ends(await kafka.partitions(topic)))
        while True:
            topics = await kafka.existing(topic)
            starts = await bookmark.starts(kafka, topics)
            bookmark.move_to(starts)
            _save(bookmark, resume)
            async with kafka.reader(starts, at_once=True) as reader:
                # This also notices a lost broker, which aiokafka would retry for ever.
                while shape(await kafka.existing(topic)) == shape(topics):
                    if fetched := await reader.fetch():
                        bookmark.move_to(await reader.offsets())
                        # Nothing is awaited from here on, so a request to stop repeats nothing.
                        values = (record.value for part in fetched.values() for record in part)
                        chosen = (value for value in values if value and _is_chosen(value, only))
                        sys.stdout.buffer.writelines(value + b"\n" for value in chosen)
                        sys.stdout.buffer.flush()
                        _save(bookmark, resume)


def _load(path: Path, topic: str) -> Bookmark | None:
    check_targets([path], [])
    if not path.exists():
        return None
    with suppress(ValidationError):
        bookmark = TypeAdapter(Bookmark).validate_json(path.read_bytes())
        if topic in bookmark.offsets:
            return bookmark
    raise InputError(f"{path} does not hold a place in {topic}; give --resume another file")


def _save(bookmark: Bookmark, path: Path | None) -> None:
    if path:
        # After a power cut, the place must not be ahead of the output. A pipe cannot be synced.
        with suppress(OSError):
            os.fsync(sys.stdout.fileno())
        write_whole(path, orjson.dumps(bookmark))


def _is_chosen(value: bytes, only: Choices) -> bool:
    try:
        return all(orjson.loads(value)[field] in own for field, own in only.items())
    except (ValueError, KeyError, TypeError):
        return False
