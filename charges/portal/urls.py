from django.urls import path

from charges.portal import _cash, views
from charges.studies.pages._names import names
from charges.studies.pages.what_if import what_if_page
from margin_admin.governance.roles import Power
from margin_admin.pages.site import needs

app_name = "portal"
_member = needs(Power.VIEW_OWN)
urlpatterns = [
    path("", _member(views.home), name="home"),
    path("calls/", _member(views.calls), name="calls"),
    path("calls/<int:key>/", _member(_cash.call), name="call"),
    path("calls/<int:key>/acknowledge/", _member(_cash.acknowledge), name="acknowledge"),
    path("calls/<int:key>/dispute/", _member(_cash.dispute), name="dispute"),
    path("ledger/", _member(_cash.ledger), name="ledger"),
    path("statement/", _member(views.statement), name="statement"),
    path("runs/<int:key>/", _member(views.figures), name="figures"),
    path("runs/<int:key>/why/", _member(views.change), name="change"),
    path("what-if/", _member(what_if_page), name="what_if"),
    path("what-if/names/", _member(names), name="what_if_names"),
]
