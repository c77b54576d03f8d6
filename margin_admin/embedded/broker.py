"""kombu's SQLAlchemy transport on a SQLite file of its own."""

import time
from typing import Any

from django.conf import settings
from kombu.transport import sqlalchemy as kombu_sql
from sqlalchemy import create_engine, event, text
from sqlalchemy.exc import OperationalError


class Channel(kombu_sql.Channel):
    def _engine_from_config(self) -> Any:
        engine = create_engine(
            f"sqlite:///{settings.HOME / 'broker.sqlite3'}", connect_args={"timeout": 30}, max_overflow=-1
        )
        # Not WAL, whose checkpoints can corrupt the file before SQLite 3.51.3. Every transaction here is short.
        event.listen(
            engine, "connect", lambda db, _: db.executescript("PRAGMA journal_mode=TRUNCATE; PRAGMA synchronous=NORMAL")
        )
        return engine

    def _open(self) -> Any:
        try:
            return super()._open()
        except OperationalError:  # another process made a table between this one's looking for it and making it
            time.sleep(1)
            return super()._open()

    def _get(self, queue: str, timeout: float | None = None) -> Any:
        message = super()._get(queue)
        self.session.execute(text("DELETE FROM kombu_message WHERE NOT visible"))  # kombu keeps them for ever
        self.session.commit()
        return message

    def close(self) -> None:
        super().close()
        if self._session is not None:
            self._session.close()


class Transport(kombu_sql.Transport):
    Channel = Channel
    polling_interval = 0.2  # given as a transport option, it reaches create_engine and crashes it
