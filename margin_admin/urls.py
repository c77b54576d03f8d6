"""Every address that the site answers."""

from django.contrib import admin
from django.urls import include, path

from margin_admin.api import public
from margin_admin.governance.roles import Power
from margin_admin.pages import errors
from margin_admin.pages.site import needs, start
from margin_admin.signin import tokens

_person = needs(Power.VIEW, Power.VIEW_OWN, Power.ADMINISTER)
urlpatterns = [
    path("", start, name="start"),
    path("admin/", admin.site.urls),
    path("accounts/", include("margin_admin.signin.urls")),
    # Not under /accounts/, which is open to a user who has yet to enrol a second factor.
    path("tokens/", _person(tokens.own_tokens), name="tokens"),
    path("tokens/revoke/", _person(tokens.revoke_own_token), name="revoke_token"),
    path(public.PREFIX.lstrip("/"), include((public.router.urls, "public_api"))),
    path("api/v1/", include("margin_admin.api.urls")),
    path("portal/", include("charges.portal.urls")),
    path("", include("parameters.public.urls")),
    path("disclosures/", include("charges.stress.disclosure.public")),
    path("", include("charges.desk.metrics")),
]
handler400 = errors.bad_request
handler403 = errors.forbidden
handler404 = errors.not_found
handler500 = errors.server_error
