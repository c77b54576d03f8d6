"""Everything is set from the environment. docs/settings.md lists the variables."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import django_stubs_ext
from django.core.exceptions import ImproperlyConfigured

from margin_admin import __version__, logs
from margin_admin.environment import urls
from margin_admin.environment.folders import inbox_and_results
from margin_admin.environment.variables import Variables
from margin_admin.limits import sizes
from margin_admin.storage.home import DATABASE, FILES, home, secret_key

django_stubs_ext.monkeypatch()
env = Variables()
PACKAGE = Path(__file__).resolve().parent
HOME = home()

PRODUCTION = env.bool("MARGIN_ADMIN_PRODUCTION", False)
DEMO = env.bool("MARGIN_ADMIN_DEMO", False)  # it is made afresh at each start, so it never waits for the disk
CLEARING_HOUSE_NAME = env.str("MARGIN_ADMIN_HOUSE_NAME", "The Clearing House")
DEBUG = False

if PRODUCTION and DEMO:
    raise ImproperlyConfigured("Unset MARGIN_ADMIN_DEMO in production: the demo can lose records in a power cut.")
if PRODUCTION:
    SECRET_KEY = env.str("SECRET_KEY", "")
    ALLOWED_HOSTS = env.list("ALLOWED_HOSTS", default=[])
    if len(SECRET_KEY) < 50 or not ALLOWED_HOSTS or "*" in ALLOWED_HOSTS:
        raise ImproperlyConfigured("Production needs SECRET_KEY (50 characters or more) and ALLOWED_HOSTS (by name).")
    SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = SECURE_SSL_REDIRECT = True
    SECURE_HSTS_SECONDS = 365 * 24 * 3600
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_REDIRECT_EXEMPT = ["^metrics$"]
else:
    SECRET_KEY = env.str("SECRET_KEY", "") or secret_key()
    ALLOWED_HOSTS = env.list("ALLOWED_HOSTS", default=["127.0.0.1", "localhost"])
SECRET_KEY_FALLBACKS = env.list("SECRET_KEY_FALLBACKS", default=[])
SITE_URL = env.matching("MARGIN_ADMIN_URL", "", r"(?i)(https?://\S+)?", "an address that starts with https://") or (
    f"https://{ALLOWED_HOSTS[0].lstrip('.')}" if PRODUCTION else "http://127.0.0.1:8000"
)

INSTALLED_APPS = [
    "margin_admin.pages.apps.PagesConfig",
    "unfold.apps.BasicAppConfig",
    "margin_admin.pages.apps.StaffSiteConfig",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "allauth",
    "allauth.account",
    "allauth.mfa",
    "allauth.socialaccount",
    "axes",
    "rest_framework",
    "knox",
    "drf_spectacular",
    "drf_spectacular_sidecar",
    "margin_admin.governance",
    "margin_admin.jobs",
    "margin_admin.api",
    "margin_admin.changes",
    "margin_admin.webhooks",
    "members",
    "parameters",
    "charges.feeds",
    "charges.runs",
    "charges.calls",
    "charges.bank",
    "charges.studies",
    "charges.stress",
    "charges.desk",
    "charges.packs",
    "charges.demo",
]
MIDDLEWARE = [
    "margin_admin.health.probes",
    "margin_admin.logs.request_id",
    "margin_admin.api.public.any_origin",
    "django.middleware.security.SecurityMiddleware",
    "csp.middleware.CSPMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "margin_admin.admission.repeats.refuse_again",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "margin_admin.pages.errors.no_null_characters",
    "margin_admin.limits.bodies.within_limits",
    "margin_admin.pages.errors.UnavailableMiddleware",
    "margin_admin.admission.middleware.Admission",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "allauth.account.middleware.AccountMiddleware",
    "margin_admin.signin.sessions.guard",
    "margin_admin.pages.output.recording.record_downloads",
    "axes.middleware.AxesMiddleware",
]
ROOT_URLCONF = "margin_admin.urls"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [PACKAGE / "templates" if (PACKAGE / "templates").is_dir() else PACKAGE.parent / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "margin_admin.pages.output.response.house",
            ]
        },
    }
]
TIME_ZONE = "America/New_York"
USE_I18N = False
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

# The store

DATABASES: dict[str, dict[str, Any]] = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": HOME / DATABASE}}
if url := env.server("DATABASE_URL"):
    DATABASES["default"] = env.db_url_config(url)
SQLITE_LOG_BYTES = 8 * 2**20
if "sqlite" in DATABASES["default"].get("ENGINE", ""):
    DATABASES["default"]["CONN_MAX_AGE"] = None  # a new connection parses the whole schema, which takes milliseconds
    # A demo is thrown away, and is small enough for memory.
    pragmas = ["synchronous=OFF", "temp_store=MEMORY", "cache_size=-32000"] if DEMO else ["synchronous=FULL"]
    # governance/database/checkpoints.py says why SQLite must make no checkpoint of its own.
    pragmas += ["wal_autocheckpoint=0", f"journal_size_limit={SQLITE_LOG_BYTES}"]
    # Without IMMEDIATE, a transaction that reads and then writes fails at once instead of waiting its turn.
    DATABASES["default"]["OPTIONS"] = {
        "transaction_mode": "IMMEDIATE",
        "timeout": 60,
        "init_command": "; ".join(f"PRAGMA {pragma}" for pragma in ["journal_mode=WAL", *pragmas]),
    }
elif "postgresql" in DATABASES["default"].get("ENGINE", ""):
    # Nothing outlasts a transaction, so that a pooler such as PgBouncer can stand between.
    DATABASES["default"] |= {"CONN_MAX_AGE": 60, "CONN_HEALTH_CHECKS": True, "DISABLE_SERVER_SIDE_CURSORS": True}
    # Left to itself, a connection takes two hours to see that its packets go nowhere.
    DATABASES["default"]["OPTIONS"] = {
        "connect_timeout": 10,
        "keepalives_idle": 10,
        "keepalives_interval": 5,
        "keepalives_count": 4,
        "tcp_user_timeout": 30_000,
    } | DATABASES["default"].get("OPTIONS", {})
else:
    raise ImproperlyConfigured("DATABASE_URL must name PostgreSQL, as in postgresql://user@host/margin.")
LOCK_SECONDS = env.positive("MARGIN_ADMIN_LOCK_SECONDS", float, 30)
WAITING_WRITES = env.positive("MARGIN_ADMIN_WAITING_WRITES", int, 24)
DATABASE_ROLE = env.str("MARGIN_ADMIN_DATABASE_ROLE", "")
DATABASE_ROLE_PASSWORD = env.str("MARGIN_ADMIN_DATABASE_ROLE_PASSWORD", "")

STORAGES: dict[str, dict[str, Any]] = {
    "default": {"BACKEND": "margin_admin.storage.files.DurableStorage", "OPTIONS": {"location": HOME / FILES}},
    "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.StaticFilesStorage"},
}
if bucket := env.str("MARGIN_ADMIN_S3_BUCKET", ""):
    if not find_spec("storages"):
        raise ImproperlyConfigured('MARGIN_ADMIN_S3_BUCKET needs the S3 extra: pip install ".[s3]".')
    from botocore.config import Config

    STORAGES["default"] = {
        "BACKEND": "storages.backends.s3.S3Storage",
        "OPTIONS": {
            "bucket_name": bucket,
            "endpoint_url": env.server("MARGIN_ADMIN_S3_ENDPOINT") or None,
            "region_name": env.str("AWS_REGION", "") or None,  # botocore itself reads only AWS_DEFAULT_REGION
            # A notice's PDF is stored under the write lock, which botocore's own patience would hold for five minutes.
            "client_config": Config(connect_timeout=3, read_timeout=15, retries={"total_max_attempts": 2}),
        },
    }
CACHES = {"default": env.cache_url_config(env.server("CACHE_URL", urls.fault_in_cache) or "locmemcache://")}
if "redis" in CACHES["default"]["BACKEND"]:
    CACHES["default"].setdefault("OPTIONS", {"socket_connect_timeout": 2, "socket_timeout": 2})
elif "locmem" in CACHES["default"]["BACKEND"]:
    # With Django's 300, the counts of strangers' requests would push out those of wrong TOTP codes.
    CACHES["default"].setdefault("OPTIONS", {"MAX_ENTRIES": 100_000})
STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True  # served from the installed packages, so nothing has to be collected
WHITENOISE_AUTOREFRESH = False
WHITENOISE_MAX_AGE = 3600
DATA_UPLOAD_MAX_MEMORY_SIZE = sizes.DELIVERER.without_files
DATA_UPLOAD_MAX_NUMBER_FILES = sizes.FILES
DATA_UPLOAD_MAX_NUMBER_FIELDS = sizes.FIELDS

# Background work and mail

BROKER_URL = env.server("CELERY_BROKER_URL", urls.fault_in_broker)
TICK_SECONDS = env.positive("MARGIN_ADMIN_TICK_SECONDS", float, 10)
LEASE_SECONDS = env.positive("MARGIN_ADMIN_LEASE_SECONDS", float, 60)
JOB_SECONDS = env.positive("MARGIN_ADMIN_JOB_SECONDS", float, 900)
LARGE_UPLOAD_BYTES = int(env.float("MARGIN_ADMIN_LARGE_UPLOAD_MB", 10) * 2**20)
INBOX, RESULTS = (None, None) if DEMO else inbox_and_results(env, HOME)  # a demo must not take a desk's files
INBOX_SECONDS = env.positive("MARGIN_ADMIN_INBOX_SECONDS", float, 15)
PULSE_FILE = env.str("MARGIN_ADMIN_PULSE_FILE", "")
WEBHOOK_HOSTS = env.hosts("MARGIN_ADMIN_WEBHOOK_HOSTS")
EMAIL_BACKEND, EMAIL_FILE_PATH = "django.core.mail.backends.filebased.EmailBackend", HOME / "mail"
EMAIL_HOST = ""
if url := env.server("EMAIL_URL", urls.fault_in_mail):
    globals().update(env.email_url_config(url))
if PRODUCTION and not (EMAIL_BACKEND.endswith(".smtp.EmailBackend") and EMAIL_HOST):
    raise ImproperlyConfigured("Production needs a mail server in EMAIL_URL, as in smtp+tls://user:password@host:587.")
EMAIL_TIMEOUT = 20  # for connecting and signing in. Handing a letter over may take ten minutes (RFC 5321)
DEFAULT_FROM_EMAIL = env.str("MARGIN_ADMIN_FROM_EMAIL", "margin-admin@localhost")
CONTACT = env.str("MARGIN_ADMIN_CONTACT", "") or DEFAULT_FROM_EMAIL
PAYMENT_INSTRUCTIONS = env.str("MARGIN_ADMIN_PAYMENT_INSTRUCTIONS", "", multiline=True) or (
    "Wire what is owed to the clearing house under your standing settlement instructions."
)
METRICS_TOKEN = env.str("MARGIN_ADMIN_METRICS_TOKEN", "")
levels = "DEBUG|INFO|WARN(ING)?|ERROR|CRITICAL", "DEBUG, INFO, WARNING, ERROR or CRITICAL"
level = env.matching("MARGIN_ADMIN_LOG_LEVEL", "INFO" if PRODUCTION else "WARNING", *levels)
LOGGING = logs.configuration(as_json=PRODUCTION, level=level)

# Signing in

AUTH_USER_MODEL = "governance.User"
AUTHENTICATION_BACKENDS = ["axes.backends.AxesStandaloneBackend", "allauth.account.auth_backends.AuthenticationBackend"]
AUTH_PASSWORD_VALIDATORS: list[dict[str, Any]] = [
    {"NAME": "django.contrib.auth.password_validation.MinimumLengthValidator", "OPTIONS": {"min_length": 12}},
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
    {"NAME": "django.contrib.auth.password_validation.UserAttributeSimilarityValidator"},
    {"NAME": "margin_admin.governance.users.notifications.PasswordWatch"},
]
LOGIN_URL, LOGIN_REDIRECT_URL, ACCOUNT_LOGOUT_REDIRECT_URL, LOGOUT_REDIRECT_URL = (
    "account_login",
    "start",
    "account_login",
    "account_login",
)
REQUIRE_TOTP = env.bool("MARGIN_ADMIN_REQUIRE_TOTP", PRODUCTION)
IDLE_MINUTES = env.positive("MARGIN_ADMIN_IDLE_MINUTES", int, 30)
SESSION_COOKIE_AGE = 12 * 3600
SESSION_COOKIE_NAME = "demo_sessionid" if DEMO else "sessionid"  # a browser shares cookies between ports
ACCOUNT_ADAPTER = "margin_admin.signin.adapters.Accounts"
ACCOUNT_EMAIL_VERIFICATION = "none"
ACCOUNT_EMAIL_UNKNOWN_ACCOUNTS = False
ACCOUNT_SESSION_REMEMBER = False
ACCOUNT_EMAIL_SUBJECT_PREFIX = ""
# axes counts wrong passwords, in the database. "login_failed" is all that limits guesses at a TOTP code.
ACCOUNT_RATE_LIMITS = {"login_failed": "5/5m/key", "login": None}
PASSWORD_RESET_TIMEOUT = 3600
ALLAUTH_TRUSTED_PROXY_COUNT = env.int("MARGIN_ADMIN_PROXIES", 0)
MFA_ADAPTER = "margin_admin.signin.adapters.SecondFactors"
MFA_ALLOW_UNVERIFIED_EMAIL = True  # only an administrator sets an address
MFA_TOTP_TOLERANCE = 1  # otherwise a code dies at the turn of its 30 seconds, even as it is being typed
MFA_TOTP_ISSUER = "Margin Admin"
SOCIALACCOUNT_ADAPTER = "margin_admin.signin.adapters.SingleSignOn"
OIDC_TRUST_EMAIL = env.bool("OIDC_TRUST_EMAIL", False)
if issuer := env.str("OIDC_ISSUER", ""):
    INSTALLED_APPS.append("allauth.socialaccount.providers.openid_connect")
    SOCIALACCOUNT_PROVIDERS = {
        "openid_connect": {
            "OAUTH_PKCE_ENABLED": True,
            "APPS": [
                {
                    "provider_id": "sso",
                    "name": "Single sign-on",
                    "client_id": env.str("OIDC_CLIENT_ID"),
                    "secret": env.str("OIDC_CLIENT_SECRET"),
                    "settings": {"server_url": issuer.rstrip("/")},
                }
            ],
        }
    }
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = 0.5  # hours
AXES_LOCKOUT_PARAMETERS = ["username"]  # a desk shares one address, and a guesser has many
AXES_USERNAME_CALLABLE = "margin_admin.signin.adapters.attempted_name"
AXES_SENSITIVE_PARAMETERS = ["username", "ip_address", "login"]  # a password may be typed as the name
AXES_LOCKOUT_TEMPLATE = "account/locked.html"
AXES_RESET_ON_SUCCESS = True
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = False
AXES_ENABLE_ADMIN = AXES_VERBOSE = False
SILENCED_SYSTEM_CHECKS = ["axes.W006"]  # it asks for lock-out by address too
CONTENT_SECURITY_POLICY = {
    "DIRECTIVES": {
        "default-src": ["'self'"],
        "script-src": ["'self'", "'unsafe-eval'"],  # Unfold's Alpine.js evaluates its attributes
        "style-src": ["'self'", "'unsafe-inline'"],
        "img-src": ["'self'", "data:"],
        "object-src": ["'none'"],
        "base-uri": ["'none'"],
        "frame-ancestors": ["'none'"],
    }
}

# Pages and the API

UNFOLD = {
    "SITE_TITLE": "Margin Admin",
    "SITE_HEADER": "Margin Admin",
    "SITE_SUBHEADER": CLEARING_HOUSE_NAME,
    "SITE_SYMBOL": "account_balance",
    "SITE_URL": None,
    "STYLES": [f"{STATIC_URL}margin_admin/pages.css"],
    "SITE_FAVICONS": [{"rel": "icon", "href": f"{STATIC_URL}margin_admin/icon.svg"}],
    "SIDEBAR": {"navigation": "margin_admin.pages.navigation.sidebar"},
    "ACCOUNT": {"navigation": "margin_admin.pages.navigation.account_links"},
    "COLORS": {
        "primary": {
            str(weight): f"oklch({lightness}% {chroma} 250)"
            for weight, lightness, chroma in zip(
                (50, 100, 200, 300, 400, 500, 600, 700, 800, 900, 950),
                (97, 93, 88, 81, 75, 68, 48, 43, 38, 33, 26),
                (0.014, 0.03, 0.06, 0.1, 0.13, 0.15, 0.15, 0.13, 0.11, 0.09, 0.07),
                strict=True,
            )
        }
    },
}
REST_FRAMEWORK = {
    "DEFAULT_AUTHENTICATION_CLASSES": ["margin_admin.api.access.TokenAuthentication"],
    "DEFAULT_PERMISSION_CLASSES": ["margin_admin.api.access.HasPower"],
    "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
    "DEFAULT_PARSER_CLASSES": ["rest_framework.parsers.JSONParser"],
    "DEFAULT_FILTER_BACKENDS": ["margin_admin.api.lists.Filters"],
    "DEFAULT_PAGINATION_CLASS": "margin_admin.api.lists.Cursor",
    "DEFAULT_THROTTLE_CLASSES": ["margin_admin.api.access.RateLimit"],
    "DEFAULT_SCHEMA_CLASS": "margin_admin.api.schema.Schema",
    "EXCEPTION_HANDLER": "margin_admin.api.problems.handle",
    "URL_FORMAT_OVERRIDE": None,
}
_RATE = (r"[0-9]+/[smhd][a-z]*", "a rate, such as 1200/min")
API_RATE = env.matching("MARGIN_ADMIN_API_RATE", "1200/min", *_RATE)
MEMBER_RATE = env.matching("MARGIN_ADMIN_MEMBER_RATE", "240/min", *_RATE)
STRANGER_RATE = env.matching("MARGIN_ADMIN_STRANGER_RATE", "240/min", *_RATE)
SPECTACULAR_SETTINGS = {
    "TITLE": "Margin Admin API",
    "DESCRIPTION": "Money is a string with two decimals. Errors follow RFC 9457. Writes take an Idempotency-Key.",
    "VERSION": __version__,
    "SCHEMA_PATH_PREFIX": "/api/v1",
    "SERVE_INCLUDE_SCHEMA": False,
    "SERVE_AUTHENTICATION": [
        "margin_admin.api.access.TokenAuthentication",
        "rest_framework.authentication.SessionAuthentication",
    ],
    "SERVE_PERMISSIONS": ["rest_framework.permissions.IsAuthenticated"],
    "SWAGGER_UI_DIST": "SIDECAR",
    "SWAGGER_UI_SETTINGS": {"deepLinking": True, "filter": True},  # it draws only what is on the screen
    "SWAGGER_UI_FAVICON_HREF": "SIDECAR",
    "COMPONENT_SPLIT_REQUEST": True,
    "POSTPROCESSING_HOOKS": ["margin_admin.webhooks.schema.add_webhook_body"],
}
