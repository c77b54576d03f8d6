"""`margin-admin demo`: a made-up clearing house, kept apart from real data."""

import os
import shutil
import socket
from argparse import Namespace

from margin_admin.errors import Refusal
from margin_admin.storage.home import home

_MARK = "made-up-data"
# Whatever these name is real, and the demo must not reach it.
_REAL = ("DATABASE_URL", "CELERY_BROKER_URL", "EMAIL_URL", "CACHE_URL", "SECRET_KEY", "ALLOWED_HOSTS", "OIDC_ISSUER")


def main(options: Namespace) -> None:
    """Builds the demo afresh in its own folder, and serves it."""
    folder = home() / "demo"
    if folder.exists() and not (folder / _MARK).exists():
        raise Refusal(f"{folder} is not a demo's folder, and the demo would replace it. Move it away.")
    if folder.exists() and _is_serving(int((folder / _MARK).read_text() or 0)):
        raise Refusal(f"A demo is already running from {folder}. Stop it first.")
    if _is_serving(options.port):
        raise Refusal(f"Port {options.port} is in use. Choose another with --port.")
    shutil.rmtree(folder, ignore_errors=True)  # built afresh, so that it always ends now
    folder.mkdir(mode=0o700, parents=True)
    (folder / _MARK).write_text(str(options.port))
    for name in [name for name in os.environ if name in _REAL or name.startswith("MARGIN_ADMIN_")]:
        del os.environ[name]
    os.environ.update(
        MARGIN_ADMIN_HOME=str(folder),
        MARGIN_ADMIN_DEMO="true",
        MARGIN_ADMIN_HOUSE_NAME="Sample Clearing House",
        MARGIN_ADMIN_CONTACT="margin-desk@clearing-house.example",
        MARGIN_ADMIN_URL=f"http://127.0.0.1:{options.port}",
    )
    _build_and_serve(options.port)


def _build_and_serve(port: int) -> None:
    # These are imported late: the settings must see the demo's environment, and the models need Django set up.
    from margin_admin.storage.opening import opened

    _say("Making the store")
    with opened():
        from charges.demo import story
        from margin_admin.embedded.serve import serve

        story.build(_say)
        serve(port, _greet)


def _say(step: str) -> None:
    print(f"{step}…", flush=True)


def _is_serving(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return True
    return False


def _greet(url: str) -> None:
    from charges.demo.story import PASSWORD
    from margin_admin.governance.models import User
    from margin_admin.governance.roles import COMMAND_LINE, SYSTEM_ROLES, Role
    from margin_admin.governance.users.administration import issue_token
    from margin_admin.jobs.queue import without_workers

    print(f"\nThe demo is at {url}/admin/. Stop it with Ctrl-C.\n\n  {'Role':<17}{'User name':<17}Password")
    for user in User.objects.exclude(role__in=SYSTEM_ROLES).order_by("id"):
        print(f"  {user.get_role_display():<17}{user.username:<17}{PASSWORD}")
    print("\nSign in as the analyst, and choose Take the tour of a bad day.")
    print(f"\nAPI tokens, for {url}/api/v1/ (documented at {url}/api/v1/docs/):")
    with without_workers():  # none has started yet
        for user in User.objects.filter(role__in=[*SYSTEM_ROLES, Role.VIEWER]):
            print(f"  {user.get_role_display():<10}{issue_token(COMMAND_LINE, user, 7)}")
    print(f"\nWith no sign-in: {url}/schedules/ and {url}/notices/. Email is written to {home() / 'mail'}.")
