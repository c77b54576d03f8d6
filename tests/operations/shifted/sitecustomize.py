"""On the path of a test's processes, this sets the product's clock by the seconds in a file that they share."""

import datetime as dt
import os
from pathlib import Path

from margin_admin import clock


def now():
    if stopped := clock._stopped.get():  # as it is while an event is read
        return stopped
    return dt.datetime.now(dt.UTC) + dt.timedelta(seconds=float(Path(os.environ["TEST_CLOCK_FILE"]).read_text()))


clock.now = now
