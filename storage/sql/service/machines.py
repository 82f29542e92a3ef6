"""The processes that share a database, and which home folder may drive which plant."""

from typing import Any

from sqlalchemy import and_, delete, exists, or_, select, update

from storage.sql.database import is_set
from storage.sql.schema import (
    PlantHomeRow,
    WorkerRow,
    plant_homes,
    runs,
    workers,
)
from storage.sql.service.store import Store, insert_new

LATCHED = and_(runs.c.latched_at.is_not(None), runs.c.acknowledged_at.is_(None))
NEEDS_ATTENTION = and_(is_set(runs.c.attention_at), runs.c.acknowledged_at.is_(None))
UNSETTLED = or_(runs.c.ended_at.is_(None), NEEDS_ATTENTION)


class MachineStore(Store):
    def now(self) -> float:
        return float(self._values(select(self._now))[0])

    def beat(self, worker: str, role: str, home: str, lease_s: float) -> None:
        """Say that a process is alive, for `lease_s` more."""
        columns = {"role": role, "home": home, "expires_at": self._now + lease_s}
        with self._database.transaction() as connection:
            if not insert_new(connection, workers, {"id": worker, **columns}):
                connection.execute(update(workers).where(workers.c.id == worker).values(columns))

    def workers(self) -> list[WorkerRow]:
        alive = (workers.c.expires_at > self._now).label("alive")
        return self._rows(select(workers, alive).order_by(workers.c.id))

    def forget_if_dead(self, worker: str) -> None:
        dead = workers.c.id == worker, workers.c.expires_at <= self._now
        self._changed(delete(workers).where(*dead))

    def claim(self, name: str, home: str, lease_s: float, **as_worker: Any) -> bool:
        """Make `home` the plant's, unless another may still drive it or has left it in doubt.

        A worker's plant passes only to another worker: elsewhere, a file of the same name is
        likely a stale copy, whose port leads to something else.
        """
        table = plant_homes
        columns = {"name": name, "home": home, "expires_at": self._now + lease_s, **as_worker}
        free = and_(
            table.c.expires_at <= self._now,
            ~exists().where(runs.c.plant == table.c.name, or_(runs.c.ended_at.is_(None), LATCHED)),
            *([] if as_worker else [table.c.worker.is_(None)]),
        )
        chosen = table.c.key == name.casefold(), or_(table.c.home == home, free)
        with self._database.transaction() as connection:
            if insert_new(connection, table, {"key": name.casefold(), **columns}):
                return True
            return connection.execute(update(table).where(*chosen).values(columns)).rowcount > 0

    def homes(self, name: str | None = None) -> list[PlantHomeRow]:
        query = select(plant_homes, (plant_homes.c.expires_at > self._now).label("alive"))
        if name is not None:
            query = query.where(plant_homes.c.key == name.casefold())
        return self._rows(query)

    def release(self, name: str, **ending: Any) -> bool:
        """Unless its home is alive, forget it, give its open runs `ending`, and acknowledge all."""
        dead = plant_homes.c.key == name.casefold(), plant_homes.c.expires_at <= self._now
        with self._database.transaction() as connection:
            if not connection.execute(delete(plant_homes).where(*dead)).rowcount:
                return False
            of_plant = update(runs).where(runs.c.plant == name)
            connection.execute(of_plant.where(runs.c.ended_at.is_(None)).values(ending))
            connection.execute(of_plant.where(NEEDS_ATTENTION).values(acknowledged_at=self._now))
        return True
