from django.apps import AppConfig
from django.contrib.admin.apps import AdminConfig
from django.core import checks


class PagesConfig(AppConfig):
    name = "margin_admin.pages"

    def ready(self) -> None:
        from margin_admin._stored_files import check_models
        from margin_admin.pages._checks import check_pages

        checks.register(lambda **_: [*check_pages(), *check_models()])


class StaffSiteConfig(AdminConfig):
    default_site = "margin_admin.pages.site.StaffSite"
