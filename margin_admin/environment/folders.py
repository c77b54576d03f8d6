"""The inbox and the results folder, which other systems can reach."""

from itertools import permutations
from pathlib import Path

from django.core.exceptions import ImproperlyConfigured

from margin_admin.environment.variables import Variables

_INBOX, _RESULTS = "MARGIN_ADMIN_INBOX", "MARGIN_ADMIN_RESULTS"


def inbox_and_results(env: Variables, home: Path) -> tuple[Path | None, Path | None]:
    """Returns each folder, or None if it is not set. Refuses one that overlaps the other, or the store."""
    folders = {"MARGIN_ADMIN_HOME": home}
    for variable in (_INBOX, _RESULTS):
        if text := env.str(variable, "").strip():
            folders[variable] = Path(text).expanduser().resolve()
    for inner, outer in permutations(folders, 2):
        if folders[inner].is_relative_to(folders[outer]):
            raise ImproperlyConfigured(f"{inner} must not be, or be inside, {outer}. Give each a folder of its own.")
    return folders.get(_INBOX), folders.get(_RESULTS)
