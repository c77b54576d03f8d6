"""The application that a web server loads."""

import os
import warnings

from django.core.wsgi import get_wsgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "margin_admin.settings")
warnings.filterwarnings("ignore", "No directory at")  # static files are served from their packages
application = get_wsgi_application()
