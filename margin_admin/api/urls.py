from importlib import import_module

from django.apps import apps
from django.urls import path
from django.utils.module_loading import module_has_submodule
from drf_spectacular.views import SpectacularAPIView, SpectacularSwaggerSplitView
from rest_framework.routers import SimpleRouter

from margin_admin.governance.roles import Power
from margin_admin.pages.site import needs

app_name = "api"
router = SimpleRouter()
for app in apps.get_app_configs():
    if module_has_submodule(app.module, "api"):
        for prefix, endpoint in getattr(import_module(f"{app.name}.api"), "ENDPOINTS", {}).items():
            router.register(prefix, endpoint, prefix)

urlpatterns = [
    *router.urls,
    path("schema/", SpectacularAPIView.as_view(), name="schema"),
    # Of the documentation pages, only the split one works offline under a content security policy.
    path("docs/", needs(*Power)(SpectacularSwaggerSplitView.as_view(url_name="api:schema")), name="docs"),
]
