"""The API's routes: every endpoint, the OpenAPI schema and its documentation page."""

from django.urls import path
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerSplitView

from margin_admin.api.router import router
from margin_admin.governance.roles import Power
from margin_admin.pages.site import needs

app_name = "api"

urlpatterns = [
    *router.urls,
    path("schema/", SpectacularAPIView.as_view(), name="schema"),
    # Of the documentation pages, only the split one works offline under a content security policy.
    path("docs/", needs(*Power)(SpectacularSwaggerSplitView.as_view(url_name="api:schema")), name="docs"),
]
