-- Postgres runs this once, when its volume is new.
CREATE ROLE chirptune LOGIN PASSWORD 'chirptune';
CREATE DATABASE chirptune OWNER chirptune;

CREATE ROLE chirpstack LOGIN PASSWORD 'chirpstack';
CREATE DATABASE chirpstack OWNER chirpstack;
\connect chirpstack
CREATE EXTENSION pg_trgm;
