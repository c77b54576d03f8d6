"""The staff's pages."""

from margin_admin.governance.admin import alerts, requests, trail, users
