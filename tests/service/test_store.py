"""The store on real files: what survives a restart, a full disk and damage, and how large it grows."""

import contextlib
import random
import resource
import shutil
import sqlite3
from pathlib import Path

import pytest

from edge.config.service import Storage
from edge.errors import ConfigError, UserError
from edge.store.batch import MAX_UNSAVED_MESSAGES, Batch
from edge.store.database import Database
from edge.store.outbox import WINDOW, Message, Outbox
from edge.store.writer import Writer


class Box:
    """A writer, and the broker's side of its outbox."""

    def __init__(self, folder, **settings):
        self.outbox = Outbox()
        self.writer = Writer(Storage(dir=folder, **settings), self.outbox)
        self.loaded = self.writer.load()
        self.state = self.loaded.core

    def record(self, seqs, size=0):
        for seq in seqs:
            payload = b"%d " % seq + random.Random(seq).randbytes(size)
            batch = Batch(
                {"filter": str(seq), "mode": "auto"}, seq, messages=[Message("estimate", payload, seq=seq)]
            )
            self.writer.unsaved.add(batch)
        self.writer.save()

    def deliver(self, most=10**6, acknowledge=True):
        seqs = []
        while len(seqs) < most:
            self.writer.refill()
            if (message := self.outbox.take()) is None:
                break
            seqs.append(int(message.payload.split(b" ")[0]))
            if acknowledge:
                self.outbox.acknowledge(message)
        return seqs


@pytest.fixture
def start(tmp_path):
    """Each call ends the box before, without a last save."""
    boxes = []

    def start(**settings):
        for box in boxes:
            box.writer.close()
        boxes.append(Box(tmp_path / "state", **settings))
        return boxes[-1]

    yield start
    for box in boxes:
        box.writer.close()


@pytest.fixture
def file(tmp_path):
    return tmp_path / "state" / "digesterd.sqlite3"


@contextlib.contextmanager
def no_room():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (512, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_state_seq_and_what_the_broker_lacks_survive_a_restart(start):
    box = start()
    box.record(range(1, 6))
    assert box.deliver(2) == [1, 2]
    assert box.deliver(acknowledge=False) == [3, 4, 5]
    box.record([6])
    box = start()
    assert (box.state, box.writer.seq, box.writer.backlog) == ({"filter": "6", "mode": "auto"}, 6, 4)
    assert box.deliver() == [3, 4, 5, 6]


def test_nothing_is_offered_before_it_is_stored(start):
    box = start()
    box.writer.unsaved.add(Batch(seq=1, messages=[Message("estimate", b"1")]))
    assert box.deliver() == []
    box.writer.save()
    assert box.deliver() == [1]


def test_an_emptied_outbox_goes_on(start):
    box = start()
    for seq in range(1, 4):
        box.record([seq])
        assert box.deliver() == [seq]
        box.writer.save()
        assert box.writer.backlog == 0


def test_parts_that_are_gone_are_deleted(start):
    box = start()
    box.record([1])
    box.writer.unsaved.add(Batch({"mode": "manual"}))
    box.writer.save()
    assert start().state == {"mode": "manual"}


def test_a_full_outbox_drops_the_oldest_counts_them_and_stays_small(start, file):
    box = start(outbox_mb=0.4, resend_mb=0.01)
    for first in range(1, 1500, 100):
        box.record(range(first, first + 100), size=900)
        box.writer.refill()
        assert len(box.outbox) <= WINDOW
    assert file.stat().st_size < 0.41e6 + 0.3e6  # the limits, and the room for one batch
    kept = box.deliver()
    assert len(kept) > 200
    assert kept == list(range(box.writer.dropped + 1, 1501))
    assert start().writer.dropped == 1500 - len(kept)


def test_on_a_full_disk_messages_flow_in_order_and_the_rest_is_stored_later(start):
    box = start()
    box.record([1, 2])
    with no_room():
        box.record([3, 4])
        assert box.writer.failure
        assert box.deliver(3) == [1, 2, 3]
        box.record([5])
    box.record([6])
    assert box.writer.failure is None
    assert box.deliver() == [4, 5, 6]
    assert start().state["filter"] == "6"


def test_a_start_on_a_full_disk_reads_the_state_and_reuses_no_seq(start):
    box = start()
    box.record([1])
    with no_room():
        box.record([2, 3])
        assert box.deliver() == [1, 2, 3]
        box = start()
    assert (box.state["filter"], box.writer.seq) == ("1", 3)


def test_memory_is_bounded_with_neither_disk_nor_broker(start):
    box = start()
    with no_room():
        box.record(range(1, MAX_UNSAVED_MESSAGES + 51))
    assert (len(box.writer.unsaved.messages), box.writer.dropped) == (MAX_UNSAVED_MESSAGES, 50)


def test_a_file_of_garbage_is_set_aside_whole_and_seq_goes_on(start, file):
    start().record([1, 2, 3])
    file.write_bytes(garbage := random.Random(0).randbytes(9000))
    box = start()
    assert (box.state, box.writer.seq, box.writer.failure) == ({}, 3, None)
    [kept] = (file.parent / "set-aside").glob("*.sqlite3")
    assert kept.read_bytes() == garbage
    assert str(kept) in box.writer.damage


def test_a_file_cut_to_nothing_is_noticed(start, file):
    assert start().writer.damage is None
    start().record([1])
    file.write_bytes(b"")
    assert "empty or missing" in start().writer.damage


def test_a_state_that_could_not_be_read_at_the_start_is_not_overwritten_unseen(start, file):
    start().record([1])
    away = file.rename(file.with_name("away"))
    file.mkdir()
    box = start()
    assert box.writer.failure and not box.state
    file.rmdir()
    away.rename(file)
    box.record([2])
    assert box.deliver() == [1, 2]
    [kept] = (file.parent / "set-aside").iterdir()
    assert '"filter": "1"' in kept.read_text()


def test_one_damaged_message_costs_that_message_alone(start, file):
    start().record([1, 2, 3])
    with contextlib.closing(sqlite3.connect(file)) as sql, sql:
        sql.execute("UPDATE outbox SET data = substr(data, 1, length(data) - 1) || x'55' WHERE id = 2")
    box = start()
    assert box.deliver() == []
    box.record([4])
    assert box.deliver() == [1, 3, 4]
    assert (box.writer.dropped, box.writer.failure) == (1, None)


@pytest.mark.parametrize("harm", ["overwritten", "deleted", "folder deleted"])
def test_harm_while_running_loses_no_state(start, file, harm):
    box = start()
    box.record([1])
    box.deliver()
    if harm == "overwritten":
        file.write_bytes(b"x" * 5000)
    else:
        file.unlink() if harm == "deleted" else shutil.rmtree(file.parent)
    box.record([2])
    box.record([3])
    assert box.deliver() == [2, 3]
    assert start().state == {"filter": "3", "mode": "auto"}


def test_random_damage_never_gives_a_wrong_state_nor_stops_the_store(start, file):
    start().record(range(1, 20), size=300)
    whole, noticed = file.read_bytes(), 0
    for seed in range(30):
        rng, damaged = random.Random(seed), bytearray(whole)
        # The first pages hold the schema and state.
        at = rng.randrange(100, 6144 if seed % 2 else len(whole) - 64)
        damaged[at : at + 64] = rng.randbytes(64)
        file.write_bytes(damaged[: at if seed % 7 == 0 else None])
        box = start()
        box.writer.check()
        assert box.state in ({}, {"filter": "19", "mode": "auto"}), seed
        box.deliver()
        box.record([20])
        assert box.deliver()[-1] == 20, seed
        assert box.writer.failure is None, seed
        noticed += bool(box.writer.damage)
    assert noticed > 7


def test_a_newer_database_is_refused_and_left_alone(start, file):
    start().record([1])
    with contextlib.closing(sqlite3.connect(file)) as sql:
        sql.execute("PRAGMA user_version = 3")
    before = file.read_bytes()
    with pytest.raises(ConfigError, match="newer digesterd"):
        Database(file)
    assert file.read_bytes() == before


def test_delivered_estimates_are_recalled_page_by_page_as_far_as_they_are_kept(start):
    box = start(resend_mb=0.3)
    box.record(range(1, 301), size=1500)
    box.deliver()
    with no_room():
        box.record([301])
        seqs, first = [], 1
        while first <= 301:
            payloads, through = box.writer.recall("estimate", first, None)
            assert 0 < sum(map(len, payloads)) <= 60000
            seqs, first = seqs + [int(each.split(b" ")[0]) for each in payloads], through + 1
    assert 100 < len(seqs) < 200
    assert seqs == list(range(302 - len(seqs), 302))
    assert box.writer.recall("estimate", 1, 50) == ([], 50)
    assert box.writer.recall("estimate", 400, 500) == ([], 301)


def test_a_database_of_the_first_release_is_read_on_a_full_disk_and_upgraded_later(start, file):
    shutil.copytree(Path(__file__).parent / "release_d763e18" / "state", file.parent)
    with no_room():
        box = start()
        seq = box.writer.seq + 1
        box.record([seq])
        assert "memory" in box.state and box.writer.failure
        assert box.writer.recall("estimate", 1, None) == ([b"%d " % seq], seq)
    box.record([seq + 1])
    assert (box.writer.failure, box.writer.damage) == (None, None)
    assert len(start().writer.recall("estimate", 1, None)[0]) == 2


def test_only_a_folder_without_a_sign_of_an_earlier_run_is_a_first_start(start, file):
    with no_room():
        assert start().loaded.first_start
    assert start().loaded.first_start  # the database is there now, but holds no state
    start().record([0])  # a state, and no estimate yet
    file.unlink()
    assert not start().loaded.first_start
    (file.parent / "sequence.json").unlink()
    file.write_bytes(b"x" * 5000)
    assert [start().loaded.first_start for _ in range(2)] == [False, False]


def test_a_commanded_mode_that_the_database_cannot_take_outlasts_a_restart(start):
    box = start()
    box.record([1])
    with no_room():
        box.writer.unsaved.add(Batch({"mode": "advisory"}, mode_command="to advisory"))
        box.writer.save()
    box = start()
    assert (box.state["mode"], box.loaded.spare.mode_command) == ("auto", "to advisory")
    box.record([2])
    assert start().loaded.spare.mode_command == ""


def test_a_second_writer_on_the_folder_is_refused(start, file):
    start()
    with pytest.raises(UserError, match="another digesterd is already running"):
        Box(file.parent)


def test_a_file_in_place_of_the_folder_is_a_bad_setting(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(ConfigError, match=r"storage\.dir.*it is a file"):
        Box(tmp_path / "state")
