import os
import warnings
from importlib import import_module

from django.core.wsgi import get_wsgi_application

from margin_admin import _garbage

_garbage.collect_less()
os.environ.setdefault("DJANGO_SETTINGS_MODULE", "margin_admin.settings")
warnings.filterwarnings("ignore", "No directory at")  # static files are served from their packages
application = get_wsgi_application()
import_module("margin_admin.pages._warming").start()
