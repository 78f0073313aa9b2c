#!/usr/bin/env bash
# The stand-in's entry point. It follows the steps that the official postgres image documents for an empty volume.
set -euo pipefail

if [ ! -s "$PGDATA/PG_VERSION" ]; then
  : "${POSTGRES_PASSWORD:?the superuser needs a password}"
  initdb --pwfile=<(echo "$POSTGRES_PASSWORD")
  echo "host all all all scram-sha-256" >> "$PGDATA/pg_hba.conf"
  pg_ctl --wait --options "-k $PGHOST -c listen_addresses=''" start
  for script in /docker-entrypoint-initdb.d/*.sql; do
    psql --no-psqlrc --set ON_ERROR_STOP=1 --file "$script"
  done
  pg_ctl --wait --mode fast stop
fi
exec postgres -k "$PGHOST" -c listen_addresses='*'
