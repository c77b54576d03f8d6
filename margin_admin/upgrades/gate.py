"""The web process's handler, which serves nothing from another release's store."""

from django.conf import settings
from django.core.handlers.wsgi import WSGIHandler
from django.db import DatabaseError, InterfaceError
from django.http import HttpRequest, HttpResponseBase

from margin_admin.logs import log
from margin_admin.pages.errors import try_again
from margin_admin.upgrades import state


class GatedHandler(WSGIHandler):
    """It asks at each request, since the store can be upgraded beneath a process that is running."""

    def get_response(self, request: HttpRequest) -> HttpResponseBase:
        if request.path.startswith(("/healthz", "/readyz", settings.STATIC_URL)):
            return super().get_response(request)
        try:
            mismatch = state.mismatch()
        except (DatabaseError, InterfaceError) as error:
            log.error("the store is unavailable", error=str(error))
            return try_again(request, "The database is not answering. Nothing was half stored.")
        if mismatch:
            log.error("the store is another release's", error=mismatch)
            return try_again(request, "An upgrade is not finished: this server and its store are of two releases.")
        return super().get_response(request)
