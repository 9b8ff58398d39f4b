"""What the user says about a file, and what reading it has to tell the user."""

from dataclasses import dataclass, field
from datetime import tzinfo

from shiftwatch_agents.engine.columns.unpacking import Unpacking


@dataclass(frozen=True)
class Settings:
    """None means "tell from the file"."""

    encoding: str | None = None
    separator: str | None = None
    header: int | None = None  # its line; 0 if there is none
    sheet: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    time_format: str | None = None
    timezone: tzinfo | None = None
    unit: str | None = None
    format: str | None = None
    each: str | None = None
    pattern: str | None = None
    line: str | None = None
    keep_order: bool = False
    notes: dict[str, str] = field(default_factory=dict)

    @property
    def unpacking(self) -> Unpacking:
        return Unpacking(self.format, self.each, self.pattern, self.line).checked()

    def note(self, subject: str, text: str, setting: str | None = None) -> None:
        """Only the first note on a subject is kept. A worker needs `setting` to do the same."""
        advice = f" For a topic, add {setting} to the monitor." if setting else ""
        self.notes.setdefault(subject, text + advice)
