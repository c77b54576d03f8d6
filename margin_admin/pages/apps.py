"""Sets up the staff's site, and the system checks of pages and stored files."""

from django.apps import AppConfig
from django.contrib.admin.apps import AdminConfig
from django.core import checks


class PagesConfig(AppConfig):
    name = "margin_admin.pages"

    def ready(self) -> None:
        from margin_admin.pages.checks import check_pages
        from margin_admin.storage.damage import check_files
        from margin_admin.storage.file_references import check_models

        checks.register(lambda **_: [*check_pages(), *check_models()])
        checks.register(check_files, deploy=True)


class StaffSiteConfig(AdminConfig):
    default_site = "margin_admin.pages.site.StaffSite"
