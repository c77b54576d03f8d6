from django.contrib import admin
from django.urls import include, path

from margin_admin.pages import errors
from margin_admin.pages.site import start

urlpatterns = [
    path("", start, name="start"),
    path("admin/", admin.site.urls),
    path("accounts/", include("margin_admin.signin.urls")),
    path("api/v1/", include("margin_admin.api.urls")),
    path("portal/", include("charges.portal.urls")),
    path("", include("parameters.public.urls")),
    path("", include("charges.desk.metrics")),
]
handler400, handler403, handler404, handler500 = (
    errors.bad_request,
    errors.forbidden,
    errors.not_found,
    errors.server_error,
)
