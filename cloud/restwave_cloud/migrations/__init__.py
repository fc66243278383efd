"""Alembic migrations. `python -m restwave_cloud.migrations "Add a column"` drafts the next one."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from restwave_shared.errors import RestwaveError

# Any number, as long as every replica takes the same lock.
_ADVISORY_LOCK = 0x52657374


def alembic_config(connection: sa.Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config


def migrate(engine: sa.Engine, *, upgrade: bool) -> None:
    """Bring the schema up to date.

    A PostgreSQL database in use may have older replicas on it, so that is upgraded only on request.
    """
    is_sqlite = engine.dialect.name == "sqlite"
    try:
        with engine.begin() as connection:
            lock = "BEGIN IMMEDIATE" if is_sqlite else f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})"
            connection.exec_driver_sql(lock)
            config = alembic_config(connection)
            scripts = ScriptDirectory.from_config(config)
            current = MigrationContext.configure(connection).get_current_revision()
            if current == scripts.get_current_head():
                return
            if current and current not in {script.revision for script in scripts.walk_revisions()}:
                raise RestwaveError(f"The database has schema {current}, from a newer Restwave. Upgrade.")
            if current and not (upgrade or is_sqlite):
                raise RestwaveError("The database has an older schema. Run `restwave cloud migrate`.")
            command.upgrade(config, "head")
    except sa.exc.DatabaseError as error:
        where = engine.url.database if is_sqlite else "at RESTWAVE_DATABASE_URL"
        cause = str(error.orig).splitlines()[0]
        raise RestwaveError(f"The database {where} cannot be opened: {cause}") from error
