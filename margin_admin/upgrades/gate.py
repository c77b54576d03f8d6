"""The web process's handler, which serves nothing from another release's store, or after an unrecorded restore."""

from django.conf import settings
from django.core.handlers.wsgi import WSGIHandler
from django.db import DatabaseError, InterfaceError
from django.http import HttpRequest, HttpResponseBase

from margin_admin.logs import log
from margin_admin.pages.errors import try_again
from margin_admin.upgrades import rewinds, state


class GatedHandler(WSGIHandler):
    """It asks at each request, since the store can be upgraded or restored beneath a process that is running."""

    def get_response(self, request: HttpRequest) -> HttpResponseBase:
        if request.path.startswith(("/healthz", "/readyz", settings.STATIC_URL)):
            return super().get_response(request)
        try:
            mismatch = state.mismatch()
            rewound = not mismatch and rewinds.fault()
        except (DatabaseError, InterfaceError) as error:
            log.error("the store is unavailable", error=str(error))
            return try_again(request, "The database is not answering. Nothing was half stored.")
        if mismatch:
            log.error("the store is another release's", error=mismatch)
            return try_again(request, "An upgrade is not finished: this server and its store are of two releases.")
        if rewound:
            log.error("a restore is not on record", error=rewound)
            return try_again(request, "The store has been restored, and its operator has yet to put that on record.")
        return super().get_response(request)
