import sqlite3
from contextlib import closing

from kombu import Connection
from kombu.transport import sqlalchemy as kombu_sql
from sqlalchemy.exc import OperationalError

from margin_admin.embedded import broker


def test_the_embedded_broker_opens_though_another_process_is_making_its_tables(settings, tmp_path, monkeypatch):
    settings.HOME = tmp_path
    create_all = kombu_sql.metadata.create_all

    def lose_the_race(engine):
        monkeypatch.setattr(kombu_sql.metadata, "create_all", create_all)
        raise OperationalError("CREATE TABLE kombu_queue", {}, Exception("table kombu_queue already exists"))

    monkeypatch.setattr(kombu_sql.metadata, "create_all", lose_the_race)
    monkeypatch.setattr(broker.Channel, "_engines", {})
    with Connection(transport=broker.Transport) as connection:
        assert connection.default_channel.queue_declare("live").message_count == 0


def test_the_embedded_broker_leaves_the_journal_mode_that_sqlites_bug_needs(settings, tmp_path, monkeypatch):
    settings.HOME = tmp_path
    with closing(sqlite3.connect(tmp_path / "broker.sqlite3")) as earlier:
        earlier.execute("PRAGMA journal_mode=WAL")
    monkeypatch.setattr(broker.Channel, "_engines", {})
    with Connection(transport=broker.Transport) as connection:
        connection.default_channel.queue_declare("live")
    with closing(sqlite3.connect(tmp_path / "broker.sqlite3")) as later:
        assert later.execute("PRAGMA journal_mode").fetchone() == ("delete",)
