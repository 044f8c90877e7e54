"""The service as a process, with a real PgBouncer in transaction mode before its database."""

import json
import time
from contextlib import ExitStack

from tests.support.samples import publisher, topic, v4_up
from tests.support.servers import PgBouncer, wait_until
from tests.support.worker import Worker


def test_the_only_worker_leads_and_learns_or_else_is_not_ready(postgres, mosquitto):
    with PgBouncer(postgres) as pgbouncer, publisher(mosquitto) as publish, ExitStack() as cleanup:
        worker = Worker(database_url=pgbouncer.create_database(), mqtt_url=mosquitto.url)
        cleanup.callback(worker.kill)
        worker.await_ready()

        # One commit each, which is often enough for psycopg to want to prepare its statements.
        for f_cnt in range(12):
            uplink = v4_up(time_s=time.time() - 600 * (12 - f_cnt), fCnt=f_cnt)
            publish([(topic(), json.dumps(uplink))])
            time.sleep(0.25)
            assert worker.leads()
        wait_until(lambda: worker.get("/api/v1/devices").json()["total"] == 1, "the device")
        assert worker.get("/readyz").json()["problems"] == []

        with pgbouncer.stopped():
            worker.await_complaint("no worker leads")
        assert worker.await_ready().leads()
