"""The messages, alerts and archive that earlier releases wrote. Never edit the samples."""

import shutil
from datetime import UTC, date
from pathlib import Path
from types import SimpleNamespace

import orjson
import pyarrow.parquet

from mfdstream.archive.folder import FORMAT, Folder
from mfdstream.archive.rows import Outputs, Rows
from mfdstream.archive.salts import Salts
from mfdstream.config.kinds import READS
from mfdstream.config.settings import Settings
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.published import alerts_in, messages_in
from mfdvd.output.alerts import Alert
from mfdvd.output.message import Message
from rig.loading import reads_in, samples_in
from rig.releases import holds
from rig.traffic import ms, read

HERE = Path(__file__).parent
MESSAGES = (HERE / "messages-1.jsonl").read_bytes().splitlines()
ALERTS = (HERE / "alerts-1.jsonl").read_bytes().splitlines()
KEY, MORNING = b"the key of the sample", 8 * 3600


def test_earlier_messages_are_read_back_whole_and_with_every_field():
    for line, message in zip(MESSAGES, messages_in(MESSAGES, Settings().layout), strict=True):
        assert holds(message, orjson.loads(line))
        assert message.keys() == Message.__required_keys__
        assert (message["forecast"], message["inflow"], message["gates"]) == (None, None, [])


def test_an_earlier_alert_is_read_back_whole_and_with_every_field():
    (alert,) = alerts_in(ALERTS, Settings().layout)
    assert alert == orjson.loads(ALERTS[0]) | {"roads": [], "gates": [], "action": "", "link": None}
    assert alert.keys() == Alert.__required_keys__


def test_earlier_output_is_archived_with_every_field(tmp_path):
    outputs = Outputs(Folder(tmp_path), UTC)
    outputs.add("ratios", MESSAGES[:1])
    outputs.add("alerts", ALERTS)
    columns = {kind: set(table.column_names) for (kind, _), table in outputs.take().items()}
    assert columns == {"ratios": Message.__required_keys__, "alerts": Alert.__required_keys__}


def test_an_archive_of_format_1_goes_on_with_its_pseudonyms_and_seals_its_salts(tmp_path):
    path = shutil.copytree(HERE / "archive-1", tmp_path / "history")
    ((salt, _),) = orjson.loads((path / ".state.json").read_bytes())["salts"].values()
    again, now_ms = orjson.dumps(read("A", MORNING + 2)), ms(MORNING + 200)
    record = SimpleNamespace(partition=0, offset=2, timestamp=0, key=None, value=again)
    with (folder := Folder(path)).locked():
        state, salts = folder.recover(KEY), Salts(KEY)
        assert state.offsets == {"plate-reads": {"0": 2}, "road-congestion": {"0": 1}}
        salts.open(state.box)
        (rows := Rows(Settings(), salts)).add(READS, Records.of([record]), now_ms)
        salts.see([record])
        state.box = salts.seal(now_ms)
        folder.commit(rows.take(), state)

    first, other, last = pyarrow.parquet.read_table(path / "reads")["plate"].to_pylist()
    assert first == last != other
    assert (len(reads_in(path / "reads")), len(samples_in(path / "congestion"))) == (3, 1)
    stored = (path / ".state.json").read_text()
    assert (orjson.loads(stored)["format"], salt in stored) == (FORMAT, False)
    (without_kafka := Salts(KEY)).open(folder.recover(KEY).box)
    assert salt.encode() not in without_kafka.secret_of(date(2026, 3, 2), now_ms)
