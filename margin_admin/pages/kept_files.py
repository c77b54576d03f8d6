"""A browser forgets a form's files once it has sent them, so a refused form carries them back in its own page.

Nothing is stored: each file is the value of a ticked box, which the next submission sends again.
"""

import base64
from dataclasses import dataclass, field
from typing import Any

from django import forms
from django.core.exceptions import BadRequest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.http import HttpRequest
from django.utils.datastructures import MultiValueDict

MOST_KEPT_BYTES = 60 * 2**20  # in base 64 it must fit in DATA_UPLOAD_MAX_MEMORY_SIZE


@dataclass
class Kept:
    """What one field shows of the files that it was sent."""

    boxes: list[tuple[str, str]] = field(default_factory=list)  # each file's name, and its box's value
    too_large: list[str] = field(default_factory=list)


class FilesField(forms.FileField):
    """Takes several files. Newly chosen ones take the place of those that were kept, or with `adds` join them."""

    class Several(forms.FileInput):
        allow_multiple_selected = True

    widget = Several
    kept: Kept | None = None

    def __init__(self, *, most_bytes: int, adds: bool = False, **options: Any) -> None:
        options.setdefault("allow_empty_file", True)
        super().__init__(**options)
        self.most_bytes = most_bytes
        self.adds = adds

    def clean(self, data: Any, initial: Any = None) -> list[tuple[str, bytes]]:
        uploads = [upload for each in data or [None] if (upload := forms.FileField.clean(self, each, initial))]
        for upload in uploads:
            if upload.size > self.most_bytes:
                raise forms.ValidationError(f"{upload.name} is past the limit of {self.most_bytes // 2**20:,} MB.")
        return [(upload.name, upload.read()) for upload in uploads]


def sent_files(request: HttpRequest, form: type[forms.Form]) -> MultiValueDict[str, Any]:
    """Returns the files that were chosen for the form, with those that it kept and that are still ticked."""
    sent: MultiValueDict[str, Any] = MultiValueDict()
    for name, own in form.base_fields.items():
        if not isinstance(own, FilesField):
            continue
        chosen = request.FILES.getlist(name)
        kept = []
        if own.adds or not chosen:
            chosen_again = {file.name for file in chosen}
            kept = [
                file for file in map(_unpacked, request.POST.getlist(f"{name}_kept")) if file.name not in chosen_again
            ]
        if kept or chosen:
            sent.setlist(name, [*kept, *chosen])
    return sent


def carry_back_files(form: forms.Form) -> None:
    """Has each field of a refused form show the files that it was sent, and name any that are too large for that."""
    room = MOST_KEPT_BYTES
    for name, own in form.fields.items():
        if not isinstance(own, FilesField) or name not in form.files:
            continue
        own.kept = Kept()
        for file in form[name].data:
            if file.size > min(room, own.most_bytes):
                own.kept.too_large.append(file.name)
                continue
            room -= file.size
            file.seek(0)
            own.kept.boxes.append((file.name, f"{base64.b64encode(file.read()).decode()}:{file.name}"))
        if own.kept.boxes:
            own.required = False  # or the browser would insist on another


def _unpacked(value: str) -> SimpleUploadedFile:
    content, _, name = value.partition(":")
    try:
        return SimpleUploadedFile(name, base64.b64decode(content, validate=True))
    except ValueError:
        raise BadRequest("A file that the form kept has been damaged. Choose it again.") from None
