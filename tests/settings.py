import atexit
import os
import shutil
import tempfile

from tests.services import ON_POSTGRESQL, POSTGRESQL

# Nothing that a developer has set for a real store may reach a test.
for name in list(os.environ):
    is_an_address = name in ("DATABASE_URL", "CELERY_BROKER_URL", "EMAIL_URL", "CACHE_URL")
    if is_an_address or name.startswith(("MARGIN_ADMIN_", "AWS_")):
        del os.environ[name]
os.environ["MARGIN_ADMIN_HOME"] = tempfile.mkdtemp(prefix="margin-admin-tests-")
atexit.register(shutil.rmtree, os.environ["MARGIN_ADMIN_HOME"], ignore_errors=True)

from margin_admin.settings import *  # noqa: E402, F403
from margin_admin.settings import DATABASES, HOME, env  # noqa: E402

if ON_POSTGRESQL:
    DATABASES["default"] = env.db_url_config(POSTGRESQL) | {"TEST": {"NAME": f"test_margin_admin_{os.getpid()}"}}
else:
    DATABASES["default"]["TEST"] = {"NAME": HOME / "tests.sqlite3"}  # a file, so that threads share it as in real use
    DATABASES["default"]["OPTIONS"]["init_command"] += "; PRAGMA synchronous=OFF"
LOCK_SECONDS = 3600  # a test is one long transaction
MEMBER_RATE = STRANGER_RATE = "1000000/min"  # the clock stands still, so a whole test is one minute
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
WHITENOISE_AUTOREFRESH = True  # so that each test client need not scan every static file
