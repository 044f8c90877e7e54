"""Writing many narrow rows at little cost."""

from collections.abc import Sequence

from sqlalchemy import Connection, Table

from chirptune.store.database import upsert


def overwrite_rows(connection: Connection, table: Table, rows: Sequence[object]) -> None:
    """Like `upsert`, for objects with an attribute for each column.

    psycopg spends far more on each of many statements than on each element of an array, so
    Postgres gets one statement with an array for each column.
    """
    names = table.c.keys()
    if connection.dialect.name == "sqlite":
        upsert(connection, table, [{name: getattr(row, name) for name in names} for row in rows])
        return
    arrays = ", ".join(f"%s::{column.type.compile(connection.dialect)}[]" for column in table.c)
    keys = ", ".join(column.name for column in table.primary_key)
    changes = ", ".join(f"{name} = excluded.{name}" for name in names)
    connection.exec_driver_sql(
        f"INSERT INTO {table.name} ({', '.join(names)}) SELECT * FROM unnest({arrays}) "
        f"ON CONFLICT ({keys}) DO UPDATE SET {changes}",
        tuple([getattr(row, name) for row in rows] for name in names),
    )
