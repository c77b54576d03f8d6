"""The application that a web server loads."""

import os
import warnings

import django

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "margin_admin.settings")
warnings.filterwarnings("ignore", "No directory at")  # static files are served from their packages
django.setup(set_prefix=False)

from margin_admin.limits.bodies import reading_chunks  # noqa: E402 (these need the models)
from margin_admin.upgrades.gate import GatedHandler  # noqa: E402

application = reading_chunks(GatedHandler())
