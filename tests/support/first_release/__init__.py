"""What chirptune's first release left behind: its ADR plugin, and a database in mid-rollout.

That release steered eight devices (`add_devices`) on the stand-in. Plan 1 pinned the first two to
DR3. Plan 2 pins all to DR4 and power index 1, and was stopped in its second wave. The archive holds
every table's rows at that moment, and each target that the service had written, with its time.
"""

import base64
import gzip
import json
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from chirptune.chirpstack.plugin import TARGET_VARIABLE
from chirptune.store.database import connect_database

_FOLDER = Path(__file__).parent
_ARCHIVE = json.loads(gzip.decompress((_FOLDER / "mid_rollout.json.gz").read_bytes()))
_REVISION = "0002"

OLD_PLUGIN = (_FOLDER / "adr_plugin.js").read_text()


def add_devices(net):
    """Virtual time is deterministic, so the same targets bring them to the same state."""
    devices = [net.add_device(-116.5, join_dr=5, period_s=600 + index) for index in range(8)]
    for time_s, dev_eui, target in _ARCHIVE["targets"]:
        net.run_for(time_s - net.fleet.now_s)
        record = net.record(net.fleet.devices[dev_eui])
        record.variables[TARGET_VARIABLE] = target
        net.update(record)
    net.run_for(_ARCHIVE["stopped_s"] - net.fleet.now_s)
    return devices


def restore_database(url):
    engine, metadata = connect_database(url), sa.MetaData()
    with engine.begin() as connection:
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(_FOLDER.parents[2] / "migrations"))
        command.upgrade(config, _REVISION)
        metadata.reflect(connection)
        for table in metadata.sorted_tables:
            if rows := _ARCHIVE["tables"].get(table.name):
                connection.execute(table.insert(), [_decoded(table, row) for row in rows])
            if rows and "id" in table.c and connection.dialect.name == "postgresql":
                sequence = sa.func.pg_get_serial_sequence(table.name, "id")
                connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(table.c.id))))
    engine.dispose()


def _decoded(table, row):
    decoders = {bytes: base64.b64decode, bool: bool}
    return {
        name: value and decoders.get(table.c[name].type.python_type, type(value))(value)
        for name, value in row.items()
    }
