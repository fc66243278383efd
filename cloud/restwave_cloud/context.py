"""What an operation is given: a transaction, the time, and who is acting."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TypeVar
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy import orm

from restwave_cloud.accounts.tables import Account, Role
from restwave_cloud.database import Base, create_engine
from restwave_cloud.devices.authority import Authority
from restwave_cloud.devices.tables import KnownAuthority
from restwave_cloud.migrations import locked, migrate
from restwave_cloud.refusals import Forbidden, NotFound, TotpSetupRequired, Unauthenticated
from restwave_cloud.settings import Settings
from restwave_shared.bundle import Library
from restwave_shared.errors import RestwaveError

_Row = TypeVar("_Row", bound=Base)


@dataclass
class Cloud:
    """What the parts of one process share. All state that matters is in the database."""

    settings: Settings
    library: Library
    engine: sa.Engine
    authority: Authority
    clock: Callable[[], datetime] = lambda: datetime.now(UTC)
    stopping: threading.Event = field(default_factory=threading.Event)

    @contextmanager
    def transaction(self, now: datetime | None = None) -> Iterator["Context"]:
        """With nobody's rights. It commits unless the block raises."""
        with orm.Session(self.engine, expire_on_commit=False) as db:
            yield Context(self, db, now or self.clock())
            db.commit()

    @contextmanager
    def acting(self, account_id: UUID, now: datetime | None = None) -> Iterator["Context"]:
        """With that account's rights."""
        with self.transaction(now) as ctx:
            ctx.account = ctx.get(Account, account_id)
            yield ctx

    @contextmanager
    def operating(self, now: datetime | None = None) -> Iterator["Context"]:
        """With an admin's rights, for whoever runs commands on the server."""
        with self.transaction(now) as ctx:
            ctx.operator = True
            yield ctx


@dataclass
class Context:
    cloud: Cloud
    db: orm.Session
    now: datetime
    account: Account | None = None
    operator: bool = False
    address: str | None = None
    """The client's, for throttling and the audit log."""
    token: str | None = field(default=None, repr=False)
    """Of the login that the request came with."""

    @property
    def settings(self) -> Settings:
        return self.cloud.settings

    @property
    def actor(self) -> Account:
        if self.account is None:
            raise Unauthenticated("Sign in first.")
        return self.account

    def require(self, *roles: Role) -> None:
        if self.operator and "admin" in roles:
            return
        if self.actor.role not in roles:
            raise Forbidden(f"Only {' and '.join(f'{role}s' for role in roles)} can do this.")
        if self.settings.require_totp and self.actor.role != "patient" and not self.actor.totp_enabled:
            raise TotpSetupRequired("Set up two-step sign-in first.")

    def add(self, row: _Row) -> _Row:
        self.db.add(row)
        self.db.flush()
        return row

    def get(self, table: type[_Row], row_id: UUID) -> _Row:
        if (row := self.db.get(table, row_id)) is None:
            raise NotFound(f"There is no such {table.__name__.lower()}.")
        return row


def make_data_dir(settings: Settings) -> None:
    try:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise RestwaveError(f"RESTWAVE_DATA_DIR: {settings.data_dir}: {error.strerror}.") from error


@contextmanager
def open_cloud(
    settings: Settings, library: Library, *, upgrade: bool = False, any_authority: bool = False
) -> Iterator[Cloud]:
    """Open the database and the certificate authority, making them on first use. Nothing is served."""
    make_data_dir(settings)
    engine = create_engine(settings)
    try:
        migrate(engine, upgrade=upgrade)
        authority = Authority.open(settings) if any_authority else _own_authority(settings, engine)
        yield Cloud(settings, library, engine, authority)
    finally:
        engine.dispose()


def _own_authority(settings: Settings, engine: sa.Engine) -> Authority:
    """With any other, a replica would pair devices that the broker refuses, and lock out the rest."""
    with locked(engine) as connection:
        known = connection.scalar(sa.select(KnownAuthority.certificate))
        if known is None or (settings.data_dir / "authority").exists():
            authority = Authority.open(settings)
            if known is None:
                connection.execute(sa.insert(KnownAuthority).values(certificate=authority.certificate_pem))
            if known in (None, authority.certificate_pem):
                return authority
    raise RestwaveError(
        f"{settings.data_dir / 'authority'} does not hold this database's certificate authority. Check "
        "RESTWAVE_DATA_DIR, or copy that folder from another replica or a backup. If it is lost, "
        "`restwave cloud migrate --new-authority` starts anew, and every device has to pair again."
    )
