"""The dashboard's calls at 100,000 devices and 100 gateways, against the same at 1,000 devices.

Run as `python -m tests.benchmarks.api`. Times are wall times: the first call, and the best of five.
"""

import tempfile
import timeit

from chirptune.planning.plan import Assignment
from chirptune.profiles.profile import Link
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import Status
from chirptune.store.assignments import StoredAssignment, add_assignments
from tests.support.samples import eui
from tests.support.servers import Postgres
from tests.support.sites import Site, profile

SIZES = (1_000, 100_000)
PATHS = (
    "/overview",
    "/devices?limit=50&search=meter-99&state=standard_adr",
    f"/devices/{eui(7)}",
    "/plans/1",
    "/plans/1/assignments?limit=25&changed=true",
    "/gateways?limit=12",
)


def device(number):
    links = tuple(Link(f"{(number + k) % 100:016x}", -105.0 - 6 * k, 3.0, 50) for k in range(5))
    return profile(number, dr=number % 6, links=links)


def planned(number):
    row = Assignment(eui(number), RadioSettings(number % 6), RadioSettings(5), 7, "faster DR")
    return StoredAssignment(1, "EU868", row, number // 2_000, 0.01, Status.PLANNED)


def times_ms(database_url, size):
    site = Site.on(database_url)
    site.add(*map(device, range(size)))
    site.call("POST", "/plans", expect=202)
    site.db(add_assignments, [planned(number) for number in range(size)])
    site.db(lambda connection: connection.exec_driver_sql("ANALYZE").close())
    times = {}
    for path in PATHS:
        runs_s = timeit.repeat(lambda path=path: site.call("GET", path), number=1, repeat=5)
        times[path] = 1000 * runs_s[0], 1000 * min(runs_s)
    site.context.engine.dispose()
    return times


def main():
    with Postgres() as postgres, tempfile.TemporaryDirectory() as folder:
        for database in ("Postgres", "SQLite"):
            urls = [
                f"sqlite:///{folder}/{size}.db"
                if database == "SQLite"
                else postgres.create_database()
                for size in SIZES
            ]
            small, large = map(times_ms, urls, SIZES)
            for path in PATHS:
                (_, small_ms), (first_ms, large_ms) = small[path], large[path]
                print(
                    f"{database} {path}: {small_ms:.0f} ms at {SIZES[0]:,}, {large_ms:.0f} ms at "
                    f"{SIZES[1]:,} ({large_ms / small_ms:.0f} times); first call {first_ms:.0f} ms"
                )


if __name__ == "__main__":
    main()
