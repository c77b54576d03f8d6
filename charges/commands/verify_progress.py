"""What `verify` has to do and has done. In a file, the first line is the plan, and each other a finished piece."""

import datetime as dt
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from charges.desk import verify
from charges.desk.verify import Found, Piece
from margin_admin.errors import Refusal
from margin_admin.governance.models import AuditHead


@dataclass
class Plan:
    file: Path | None
    head: AuditHead
    pieces: list[Piece]
    done: dict[Piece, Found] = field(default_factory=dict)

    @classmethod
    def opened(cls, file: Path | None, first: dt.date | None, last: dt.date | None, sample: int) -> "Plan":
        """A new plan, or the one in `file` if that exists."""
        asked = [str(first), str(last), sample]
        if file and file.exists():
            return cls._resumed(file, asked)
        head = AuditHead.objects.get()
        plan = cls(file, head, verify.pieces(head, first, last, sample))
        if file:
            pieces = [[piece.kind, piece.keys] for piece in plan.pieces]
            file.write_text(json.dumps({"asked": asked, "head": [head.sequence, head.hash], "pieces": pieces}))
        return plan

    @classmethod
    def _resumed(cls, file: Path, asked: list[object]) -> "Plan":
        try:
            first_line, *finished = file.read_text().split("\n")
            saved = json.loads(first_line)
            pieces = [Piece(kind, tuple(keys)) for kind, keys in saved["pieces"]]
            plan = cls(file, AuditHead(sequence=saved["head"][0], hash=saved["head"][1]), pieces)
        except (ValueError, KeyError, TypeError):
            raise Refusal(f"{file} is not a record of verify's progress. Name another file.") from None
        if saved["asked"] != asked:
            raise Refusal(f"{file} is the progress of a verify of other dates. Give the same options, or another file.")
        for line in finished:
            try:
                place, found = json.loads(line)
            except ValueError:  # it was stopped as it wrote this line
                continue
            plan.done[pieces[place]] = Found(**found)
        return plan

    @property
    def left(self) -> list[Piece]:
        return [piece for piece in self.pieces if piece not in self.done]

    @property
    def found(self) -> list[Found]:
        return [self.done[piece] for piece in self.pieces]

    @property
    def events(self) -> int:
        return sum(piece.keys[1] - piece.keys[0] + 1 for piece in self.pieces if piece.kind == "events")

    @property
    def runs(self) -> int:
        return sum(len(piece.keys) for piece in self.pieces if piece.kind == "runs")

    def note(self, piece: Piece, found: Found) -> None:
        self.done[piece] = found
        if self.file:
            with self.file.open("a") as lines:
                lines.write("\n" + json.dumps([self.pieces.index(piece), asdict(found)]))

    def close(self) -> None:
        """Deletes the file, or the next verify would check nothing and say that all is well."""
        if self.file:
            self.file.unlink()
