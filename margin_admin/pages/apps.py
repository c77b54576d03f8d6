from django.apps import AppConfig
from django.contrib.admin.apps import AdminConfig


class PagesConfig(AppConfig):
    name = "margin_admin.pages"


class StaffSiteConfig(AdminConfig):
    default_site = "margin_admin.pages.site.StaffSite"
