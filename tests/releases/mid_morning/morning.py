"""What both halves of the morning share. Importing it opens the store, under whichever release is on the path."""

import json

import margin_admin.cli

assert margin_admin.cli.main(["migrate"]) == 0
M = 1_000_000


def say(step, calls):
    print("CALLS", json.dumps([step, [[call.account_id, call.status, float(call.owed / M)] for call in calls]]))


def balance(desk, time, account, millions):
    desk.at(f"2026-03-03 {time}")
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-03 {time},{account},{millions * M}")
