"""Keeps a copy of every call and payment in copy.sqlite3, from webhooks. connecting.md says how to run it."""

import json
import os
import sqlite3
from contextlib import closing
from urllib.parse import parse_qs, urlsplit

from flask import Flask, request
from margin_client import AuthenticatedClient
from margin_client.api.calls import calls_list
from margin_client.api.changes import changes_latest_retrieve
from margin_client.api.payments import payments_list
from margin_client.models import CallEvent, CallRecord, PaymentEvent, RecordedPaymentRecord
from standardwebhooks import Webhook, WebhookVerificationError

EVENTS = {"call": CallEvent, "payment": PaymentEvent}
LISTS = {"call": calls_list, "payment": payments_list}

app = Flask(__name__)
webhook = Webhook(os.environ["SECRET"])
client = AuthenticatedClient(os.environ["URL"], os.environ["TOKEN"], raise_on_unexpected_status=True)


@app.post("/")
def receive() -> tuple[str, int]:
    try:
        body = webhook.verify(request.get_data(), dict(request.headers))
    except WebhookVerificationError:
        return "", 401
    print("Received", body["id"], body["type"], flush=True)
    kind = body["type"].partition(".")[0]
    # Answer only once it is stored. Any error gives 500, and the event comes again.
    with closing(sqlite3.connect("copy.sqlite3")) as store, store:
        store.execute("CREATE TABLE IF NOT EXISTS copy (kind, id, event, data, PRIMARY KEY (kind, id))")
        if kind in EVENTS:
            event = EVENTS[kind].from_dict(body)
            keep(store, kind, event.id, event.data)
        elif body["type"] == "store.restored":
            list_again(store)
    return "", 204


def keep(store: sqlite3.Connection, kind: str, event: int, record: CallRecord | RecordedPaymentRecord) -> None:
    """Events can come twice, or out of order. Of one record's, that with the highest id is the latest."""
    store.execute(
        "INSERT INTO copy VALUES (?, ?, ?, ?) ON CONFLICT (kind, id)"
        " DO UPDATE SET event = excluded.event, data = excluded.data WHERE excluded.event > copy.event",
        (kind, record.id, event, json.dumps(record.to_dict())),
    )


def list_again(store: sqlite3.Connection) -> None:
    """A restore may have lost records that we have, and no event says which."""
    latest = changes_latest_retrieve.sync(client=client).cursor
    store.execute("DELETE FROM copy")
    for kind, listing in LISTS.items():
        cursor = ""
        while True:
            page = listing.sync(client=client, cursor=cursor, page_size=1000)
            for record in page.results:
                keep(store, kind, latest, record)
            if not page.next_:
                break
            cursor = parse_qs(urlsplit(page.next_).query)["cursor"][0]
