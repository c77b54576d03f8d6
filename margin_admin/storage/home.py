"""The folder of the embedded store."""

import os
import secrets
import tempfile
from pathlib import Path
from typing import Any

from margin_admin.errors import Refusal

DATABASE, FILES, SECRET = "margin.sqlite3", "files", "secret-key"


def home() -> Path:
    """Returns the folder that MARGIN_ADMIN_HOME names, or ~/.margin-admin."""
    return Path(os.environ.get("MARGIN_ADMIN_HOME") or "~/.margin-admin").expanduser().resolve()


def embedded_home() -> Path:
    """Returns the home folder, or refuses if the store is on PostgreSQL or S3."""
    if os.environ.get("DATABASE_URL") or os.environ.get("MARGIN_ADMIN_S3_BUCKET"):
        raise Refusal("This is for the embedded store. For PostgreSQL or S3, follow docs/operations.md.")
    return home()


def is_absent(database: dict[str, Any]) -> bool:
    """Whether these settings name a SQLite file that does not exist. To connect would make an empty one."""
    return "sqlite" in database["ENGINE"] and not Path(database["NAME"]).exists()


def secret_key() -> str:
    """Returns the home's secret key, made on first use. Two processes that start together agree on it."""
    path = home() / SECRET
    if not path.exists():
        home().mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=home()) as draft:
            draft.write(secrets.token_urlsafe(50))
            draft.flush()
            os.fsync(draft.fileno())
            try:
                os.link(draft.name, path)
            except FileExistsError:
                return path.read_text()
    return path.read_text()
