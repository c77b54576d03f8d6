"""The portal's routes, each of which is for members alone."""

from django.urls import path

from charges.calls.lateness.page import lateness_page
from charges.calls.pages import collateral
from charges.portal import accounts, call, views
from charges.stress.pages.own_losses import own_losses
from charges.studies.pages.autocomplete import names
from charges.studies.pages.what_if import what_if_page
from margin_admin.admission.callers import HEAVY_ROUTES, UNCOUNTED_ROUTES
from margin_admin.governance.roles import Power
from margin_admin.pages.site import needs

app_name = "portal"
_member = needs(Power.VIEW_OWN)
urlpatterns = [
    path("", _member(views.home), name="home"),
    path("calls/", _member(views.calls), name="calls"),
    path("calls/lateness/", _member(lateness_page), name="lateness"),
    path("calls/<int:key>/", _member(call.call), name="call"),
    path("calls/<int:key>/acknowledge/", _member(call.acknowledge), name="acknowledge"),
    path("calls/<int:key>/dispute/", _member(call.dispute), name="dispute"),
    path("ledger/", _member(accounts.ledger), name="ledger"),
    path("collateral/", _member(collateral.collateral), name="collateral"),
    path("collateral/change/", _member(collateral.change), name="change_collateral"),
    path("collateral/requests/<int:key>/withdraw/", _member(accounts.withdraw), name="withdraw_collateral"),
    path("stress/", _member(own_losses), name="stress"),
    path("statement/", _member(views.statement), name="statement"),
    path("runs/<int:key>/", _member(views.figures), name="figures"),
    path("runs/<int:key>/why/", _member(views.change), name="change"),
    path("what-if/", _member(what_if_page), name="what_if"),
    path("what-if/names/", _member(names), name="what_if_names"),
]

# What a member can ask for that runs the engine, reads a history, or is rehearsed under the lock.
HEAVY_ROUTES.update(
    [
        "portal:change",
        "portal:change_collateral",
        "portal:figures",
        "portal:lateness",
        "portal:statement",
        "portal:stress",
        "portal:what_if",
        "api:backtests-list",
        "api:collateral-requests-list",
        "api:collateral-trial",
        "api:lateness-list",
        "api:what-if-list",
        "api:what-if/batch-list",
    ]
)
UNCOUNTED_ROUTES.add("portal:what_if_names")
