"""What the control thread hands over to be stored."""

from dataclasses import dataclass, field
from typing import NamedTuple

from edge.store.outbox import Message
from edge.store.polls import Poll

MAX_UNSAVED_MESSAGES = 2000
MAX_UNSAVED_POLLS = 20000


class LocalAnswer(NamedTuple):
    """To what `digesterd mode` left in the storage folder."""

    request: bytes
    accepted: bool


@dataclass(slots=True)
class Batch:
    """What goes to the disk in one transaction: so state, history and `seq` always agree."""

    state: dict[str, str] | None = None  # all of the core's parts; None leaves them as they are
    seq: int = 0
    polls: list[Poll] = field(default_factory=list)
    messages: list[Message] = field(default_factory=list)
    commands: list[bytes] = field(default_factory=list)
    service: dict[str, str] = field(default_factory=dict)  # those of the service's own parts that are new
    event_seq: int = 0
    mode_command: str = ""  # the latest that was accepted, in the history's form
    local_answer: LocalAnswer | None = None
    unusable_state: dict[str, str] | None = None  # to be set aside before it is overwritten
    follows_late_state: bool = False  # the service goes on from a state that was read after the start
    dropped: int = 0

    def add(self, later: "Batch") -> None:
        """Within bounds: the oldest goes first."""
        self.state = later.state or self.state
        self.service |= later.service
        self.mode_command = later.mode_command or self.mode_command
        self.local_answer = later.local_answer or self.local_answer
        self.unusable_state = self.unusable_state or later.unusable_state
        self.follows_late_state |= later.follows_late_state
        self.seq, self.event_seq = max(self.seq, later.seq), max(self.event_seq, later.event_seq)
        self.polls += later.polls
        self.messages += later.messages
        self.commands += later.commands
        self.dropped += later.dropped + sum(not m.delivered for m in self.messages[:-MAX_UNSAVED_MESSAGES])
        del self.polls[:-MAX_UNSAVED_POLLS]
        del self.messages[:-MAX_UNSAVED_MESSAGES]
        del self.commands[:-MAX_UNSAVED_MESSAGES]

    def __bool__(self) -> bool:
        records = self.polls or self.messages or self.commands
        state = self.state or self.service or self.mode_command
        return bool(records or state or self.unusable_state or self.follows_late_state)
