"""The record's tables. A change to them raises `VERSION`, and adds a step to `upgrade`."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Connection,
    DateTime,
    Double,
    Integer,
    MetaData,
    Table,
    Text,
    update,
)

VERSION = 2
TABLES = MetaData()

# One row.
about = Table(
    "cytorisk_record",
    TABLES,
    Column("version", Integer, nullable=False),
    Column("trial", Text),  # written and cleared, to learn whether writing works again
)
models = Table(
    "cytorisk_models",
    TABLES,
    Column("model_id", Text, primary_key=True),
    Column("file", Text, nullable=False),
)
# What PyRadiomics wrote about an extraction. It is long, and nearly all cases share it, so it is stored once.
settings = Table(
    "cytorisk_settings",
    TABLES,
    Column("settings_id", Text, primary_key=True),  # a hash of the next column
    Column("settings", Text, nullable=False),  # a JSON object of the `diagnostics_*` values that were sent
)
# A refused case has its `error`, and none of the columns from `malignancy_probability` on.
decisions = Table(
    "cytorisk_decisions",
    TABLES,
    Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("time", DateTime(timezone=True), nullable=False),  # UTC
    Column("request_id", Text, nullable=False),
    Column("caller", Text),
    Column("case_id", Text),
    Column("model_id", Text, nullable=False),
    Column("error", Text),
    Column("malignancy_probability", Double),
    Column("classification", Text),
    Column("interval_low", Double),
    Column("interval_high", Double),
    Column("borderline", Boolean),
    Column("warnings", Text),
    Column("features", Text),  # a JSON array, in the model's order
    Column("words", Text),  # a JSON object of the categories' levels and the protocol's columns, if the model has any
    Column("settings_id", Text),
)
SINCE_VERSION_2 = (decisions.c.words, decisions.c.settings_id)


def upgrade(connection: Connection) -> None:
    """Turns version 1 into version 2, inside the caller's transaction.

    No row is rewritten, so this is quick for a record of any size, and a replica that still writes version 1's
    columns can go on doing so.
    """
    for column in SINCE_VERSION_2:
        connection.exec_driver_sql(f"ALTER TABLE {decisions.name} ADD COLUMN {column.name} TEXT")
    settings.create(connection)
    connection.execute(update(about).values(version=VERSION))
