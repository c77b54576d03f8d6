"""The pages of allauth that are used. Sign-up and changing one's own address are left out."""

from allauth.account import views
from django.apps import apps
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.urls import include, path, re_path
from django.views.generic import TemplateView

from margin_admin.governance.models import NO_PASSWORDS, User
from margin_admin.pages.site import View


def _if_passwords_are_allowed(view: View) -> View:
    def guarded(request: HttpRequest) -> HttpResponse:
        if isinstance(request.user, User) and not request.user.may_have_password:
            raise PermissionDenied(NO_PASSWORDS)
        return view(request)

    return guarded


urlpatterns = [
    path("login/", views.login, name="account_login"),
    path("logout/", views.logout, name="account_logout"),
    path("inactive/", views.account_inactive, name="account_inactive"),
    path("reauthenticate/", views.reauthenticate, name="account_reauthenticate"),
    path("signup/", TemplateView.as_view(template_name="account/signup_closed.html"), name="account_signup"),
    path("password/change/", _if_passwords_are_allowed(views.password_change), name="account_change_password"),
    path("password/set/", _if_passwords_are_allowed(views.password_set), name="account_set_password"),
    path("password/reset/", views.password_reset, name="account_reset_password"),
    path("password/reset/done/", views.password_reset_done, name="account_reset_password_done"),
    path("password/reset/key/done/", views.password_reset_from_key_done, name="account_reset_password_from_key_done"),
    re_path(
        r"^password/reset/key/(?P<uidb36>[0-9A-Za-z]+)-(?P<key>.+)/$",
        views.password_reset_from_key,
        name="account_reset_password_from_key",
    ),
    path("2fa/", include("allauth.mfa.urls")),
]
if apps.is_installed("allauth.socialaccount.providers.openid_connect"):
    from allauth.socialaccount import views as social

    from margin_admin.signin.provider import to_provider

    urlpatterns += [
        path("oidc/<str:provider_id>/login/", to_provider),
        path("", include("allauth.socialaccount.providers.openid_connect.urls")),
        path("sso/cancelled/", social.login_cancelled, name="socialaccount_login_cancelled"),
        path("sso/error/", social.login_error, name="socialaccount_login_error"),
    ]
