"""The stored format. Every byte column holds protobuf, or the caller's own attachment."""

from collections.abc import Callable, Sequence

import sqlalchemy as sa

from rephase_api.optimizer.v1 import optimizer_pb2
from rephase_services.errors import StartupError

QUEUED = optimizer_pb2.SOLVE_STATE_QUEUED
RUNNING = optimizer_pb2.SOLVE_STATE_RUNNING
SUCCEEDED = optimizer_pb2.SOLVE_STATE_SUCCEEDED
CANCELLED = optimizer_pb2.SOLVE_STATE_CANCELLED
FAILED = optimizer_pb2.SOLVE_STATE_FAILED
UNFINISHED = QUEUED, RUNNING

_MIGRATION_LOCK = int.from_bytes(b"rephase")
_TABLES = sa.MetaData()

version = sa.Table("rephase_schema", _TABLES, sa.Column("version", sa.Integer, nullable=False))

operations = sa.Table(
    "rephase_operations",
    _TABLES,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("caller_digest", sa.Text, nullable=False),
    sa.Column("request_key", sa.Text, unique=True),
    sa.Column("problem_digest", sa.Text, nullable=False),
    sa.Column("log_id", sa.Text, nullable=False),
    sa.Column("state", sa.Integer, nullable=False),
    sa.Column("created_ms", sa.BigInteger, nullable=False),
    sa.Column("updated_ms", sa.BigInteger, nullable=False),
    sa.Column("turn", sa.Integer, nullable=False, default=0),
    sa.Column("lease_ends_ms", sa.BigInteger),
    sa.Column("attempt_count", sa.Integer, nullable=False, default=0),
    sa.Column("crash_count", sa.Integer, nullable=False, default=0),
    sa.Column("lapse_count", sa.Integer, nullable=False, default=0),
    sa.Column("options", sa.LargeBinary, nullable=False),
    sa.Column("best", sa.LargeBinary),
    sa.Column("solution", sa.LargeBinary),
    sa.Column("error", sa.LargeBinary),
    sa.Index("rephase_operations_by_caller", "caller_digest", "created_ms", "id"),
    sa.Index("rephase_operations_by_state", "state", "updated_ms"),
)


def _chunk_table(name: str) -> sa.Table:
    owner = sa.ForeignKey(operations.c.id, ondelete="CASCADE")
    return sa.Table(
        name,
        _TABLES,
        sa.Column("operation_id", sa.Text, owner, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )


parts = _chunk_table("rephase_parts")
attachments = _chunk_table("rephase_attachments")

Migration = Callable[[sa.Connection], None]

MIGRATIONS: tuple[Migration, ...] = ()
"""Entry i turns version i + 1 into the next. A new database gets the tables above directly.

Only ever append, and only add what the release before can ignore: it runs during the upgrade.
"""


def migrate(engine: sa.Engine, migrations: Sequence[Migration] = MIGRATIONS) -> None:
    """Create or upgrade the tables in one transaction, whoever else starts at the same time."""
    latest = len(migrations) + 1
    with engine.begin() as connection:
        if engine.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        if not sa.inspect(connection).has_table(version.name):
            _TABLES.create_all(connection)
            connection.execute(version.insert().values(version=latest))
        found = connection.execute(sa.select(version.c.version)).scalar_one()
        if found > latest:
            raise StartupError(
                f"The database has schema version {found}, but this release reads up to version "
                f"{latest}; upgrade rephase, or name another database with --database-url."
            )
        for migration in migrations[found - 1 :]:
            migration(connection)
        connection.execute(version.update().values(version=latest))
