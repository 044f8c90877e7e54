"""Tables and queries, alike on Postgres and SQLite."""
