"""`margin-admin mend`: damaged and missing stored files, from copies or from what they were made of."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from charges.desk import mending
from charges.feeds.sources import Source
from charges.feeds.store.originals import packed
from margin_admin.commands.console import fail, warn
from margin_admin.errors import Refusal
from margin_admin.storage import backups, damage, files
from margin_admin.storage.home import FILES


def main(options: Namespace) -> int:
    """Reads every stored file, and mends those that it can. Returns 1 if any is still damaged."""
    for path in options.paths:
        if not path.exists():
            raise Refusal(f"There is no file or folder {path}.")
    while True:  # a manifest, once mended, names more files
        owners = mending.every_file()
        found = files.damage_in(owners)
        damaged = {each.digest for each in found}
        mended = _from_copies(options.paths, damaged)
        mended += mending.from_originals(damaged.difference(mended))
        mended += mending.from_manifests(damaged.difference(mended))
        for digest in mended:
            print(f"Mended {files.path_of(digest)}, of {owners[digest]}.")
        if not mended:
            break
    if found:
        remedy = "Name a backup that has these, a copy of the folder of files, or the files as they were first sent."
        fail(*(damage.sentence(each, owners) for each in found), remedy)
        return 1
    print(f"All {len(owners):,} stored files are intact.")
    return 0


def _from_copies(paths: list[Path], damaged: set[str]) -> list[str]:
    if not damaged:
        return []
    copies = (content for path in paths for content in _copies_at(path, damaged))
    return list({files.put(content) for content in copies if files.digest_of(content) in damaged})


def _copies_at(path: Path, damaged: set[str]) -> Iterator[bytes]:
    """Yields whatever in a backup, a file or a folder may be one of these files."""
    if path.is_dir():
        for folder in (path, path / FILES):
            yield from (copy.read_bytes() for digest in damaged if (copy := folder / files.path_of(digest)).is_file())
        for file in filter(Path.is_file, path.iterdir()):
            yield from _copies_at(file, damaged)
    elif backups.is_one(path):
        try:
            yield from backups.copies_in(path, damaged)
        except Refusal as refusal:  # the next backup may be whole
            warn(str(refusal))
    else:
        content = path.read_bytes()
        yield content
        yield packed(Source(path.name, content))
