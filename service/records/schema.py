"""The record's tables. A change to them raises `VERSION`, and adds a migration to `Database._prepare`."""

from sqlalchemy import BigInteger, Boolean, Column, DateTime, Double, Integer, MetaData, Table, Text

VERSION = 1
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
)
