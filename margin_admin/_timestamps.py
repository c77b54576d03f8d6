"""PostgreSQL's timestamps, read by Python's own parser. Django's took over a third of the time of loading a call."""

import datetime as dt

from psycopg.abc import Buffer
from psycopg.adapt import Loader


class TimestampLoader(Loader):
    timezone = dt.UTC  # Django puts its own loader back unless this is the connection's

    def load(self, data: Buffer) -> dt.datetime:
        return dt.datetime.fromisoformat(str(data, "ascii")).astimezone(dt.UTC)
