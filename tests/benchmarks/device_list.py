"""Pages of the device list at 100,000 devices, against the same pages at 1,000."""

import tempfile
import timeit
from dataclasses import replace

from chirptune.profiles.learn import learn_profile
from chirptune.store.database import open_database
from chirptune.store.devices import list_devices, save_devices
from tests.support.samples import decoded, eui, v4_up
from tests.support.servers import Postgres

SIZES = (1_000, 100_000)


def queries(size):
    return {
        "first page": {},
        "last page by name": {"sort": "name", "offset": size - 50},
        "most loss first": {"sort": "loss", "descending": True},
        "search": {"search": "meter-999"},
    }


def page_times_ms(url):
    template = learn_profile(decoded([v4_up()]))
    engine = open_database(url)
    times_ms = {}
    for size in SIZES:
        profiles = [
            replace(
                template,
                device=replace(template.device, dev_eui=eui(number), name=f"meter-{number}"),
                missed_frames=number % 97,
            )
            for number in range(size)
        ]
        with engine.begin() as connection:
            save_devices(connection, profiles)
            connection.exec_driver_sql("ANALYZE")
        for name, options in queries(size).items():
            times_ms.setdefault(name, []).append(best_ms(engine, options))
    engine.dispose()
    return times_ms


def best_ms(engine, options):
    with engine.connect() as connection:
        assert list_devices(connection, 50, **options).items
        return 1000 * min(
            timeit.repeat(lambda: list_devices(connection, 50, **options), number=1, repeat=15)
        )


def main():
    with Postgres() as postgres, tempfile.TemporaryDirectory() as folder:
        urls = {"Postgres": postgres.create_database(), "SQLite": f"sqlite:///{folder}/list.db"}
        for database, url in urls.items():
            for name, (small_ms, large_ms) in page_times_ms(url).items():
                print(
                    f"{database}, {name}: {small_ms:.1f} ms at {SIZES[0]:,}, "
                    f"{large_ms:.1f} ms at {SIZES[1]:,} ({large_ms / small_ms:.0f} times)"
                )


if __name__ == "__main__":
    main()
