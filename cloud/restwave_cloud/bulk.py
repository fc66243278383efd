"""Statements about many rows at once.

PostgreSQL gets them all as one parameter. Its driver spends tens of microseconds on each row of an
`executemany` and on each item of an IN list, and the server would plan anew for each length of the list.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from pydantic_core import to_json
from sqlalchemy import orm
from sqlalchemy.dialects import postgresql

from restwave_cloud.database import Base, upsert


def among(
    db: orm.Session, column: sa.SQLColumnExpression[Any], ids: Collection[UUID]
) -> sa.ColumnElement[bool]:
    if _is_sqlite(db):
        return column.in_(ids)
    return column == sa.any_(sa.literal(list(ids), postgresql.ARRAY(sa.Uuid)))


def insert_new(
    db: orm.Session,
    table: type[Base],
    rows: Sequence[Mapping[str, Any]],
    *returning: sa.SQLColumnExpression[Any],
) -> Sequence[sa.Row[*tuple[Any, ...]]]:
    """In the order given, passing over those whose key is taken. All rows have the same columns."""
    if not rows:
        return []
    statement: sa.Insert = upsert(db, table).on_conflict_do_nothing()
    if returning:
        statement = statement.returning(*returning)
    if _is_sqlite(db):
        result = db.connection().execute(statement, rows)
    else:
        result = db.connection().execute(
            statement.from_select(list(rows[0]), sa.select(_as_table(table, rows)))
        )
    return result.all() if returning else []


def update_each(
    db: orm.Session,
    table: type[Base],
    values: Mapping[UUID, Mapping[str, Any]],
    *where: sa.ColumnElement[bool],
) -> None:
    """Set the columns given for each id. Where only some ids have a column, None leaves it as it is.

    The rows are locked in no particular order, so callers that can meet must hold a lock already.
    """
    if not (names := sorted({name for own in values.values() for name in own})):
        return
    columns, parameters = table.__table__.c, None
    rows = [{"id": id_} | {name: own.get(name) for name in names} for id_, own in values.items()]
    new: Mapping[str, sa.ColumnElement[Any]]
    if _is_sqlite(db):
        new = {name: sa.bindparam(f"new_{name}", type_=columns[name].type) for name in rows[0]}
        parameters = [{f"new_{name}": value for name, value in row.items()} for row in rows]
    else:
        new = dict(_as_table(table, rows).c.items())
    statement = sa.update(table).where(columns.id == new["id"], *where)
    partial = {name for name in names if any(name not in own for own in values.values())}
    changes = {
        name: sa.func.coalesce(new[name], columns[name]) if name in partial else new[name] for name in names
    }
    db.connection().execute(statement.values(changes), parameters)


def _as_table(table: type[Base], rows: Sequence[Mapping[str, Any]]) -> sa.TableValuedAlias:
    columns = [sa.column(name, table.__table__.c[name].type) for name in rows[0]]
    records = sa.func.json_to_recordset(sa.cast(sa.literal(to_json(rows).decode()), sa.JSON))
    return records.table_valued(*columns).render_derived("given", with_types=True)


def _is_sqlite(db: orm.Session) -> bool:
    return db.get_bind().dialect.name == "sqlite"
