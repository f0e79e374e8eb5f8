"""The stream protocol under a channel that drops, repeats and reorders, and ends that crash."""

import random
import shutil
from types import SimpleNamespace

import pytest

from clearwell.errors import InputError
from clearwell.runtime.live import store, streams
from clearwell.runtime.live.shards import PARTITIONS, Shard, partition_of
from clearwell.runtime.live.store import InUseError, Store
from clearwell.runtime.live.streams import Cursors, Outbox
from clearwell.v1.delivery_pb2 import Receipts
from clearwell.v1.training_pb2 import Example

KEY = "works", "example"


class Pair:
    """A writer and a reader of one stream, on a clock that the test turns."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.now, self.wire, self.taken, self.written = folder, 0.0, [], [], 0
        monkeypatch.setattr(streams, "time", SimpleNamespace(monotonic=lambda: self.now))
        self.stores = {}
        self.restart_writer()
        self.restart_reader()

    def reopen(self, name):
        if name in self.stores:
            self.stores[name].close()
        self.stores[name] = Store(self.folder, name, ["works"])
        return self.stores[name]

    def restart_writer(self):
        self.outbox = Outbox(self.reopen("writer"), lambda _, m: not self.wire.append(m))

    def restart_reader(self):
        self.cursors = Cursors(self.reopen("reader"))

    def write(self, commit=True, flush=True):
        self.outbox.put("works", Example(step=self.written), fingerprint=0)
        if commit:
            self.stores["writer"].commit()
            self.written += 1
        self.outbox.flush() if commit and flush else self.restart_writer()

    def read(self, commit=True):
        taken = []
        for message in map(Example.FromString, self.wire):
            if self.cursors.is_next(KEY, message.stamp):
                self.cursors.advance(KEY, message.stamp)
                taken.append(message.step)
        self.wire.clear()
        self.cursors.save()
        if commit:
            self.stores["reader"].commit()
            self.taken += taken
        else:
            self.restart_reader()

    def report(self, heard=True):
        self.now += 1
        receipts = Receipts(shards=1, idle=True, receipts=self.cursors.receipts())
        if heard:
            self.outbox.on_receipts("trainer", receipts)
            self.outbox.prune()
            self.stores["writer"].commit_tidying()
            self.stores["writer"].commit()

    def settle(self):
        for _ in range(80):
            self.read()
            self.report()


@pytest.fixture
def pair(tmp_path, monkeypatch):
    yield (made := Pair(tmp_path, monkeypatch))
    for opened in made.stores.values():
        opened.close()


@pytest.mark.parametrize("seed", range(12))
def test_every_committed_message_is_taken_once_and_in_order(pair, seed):
    draw = random.Random(seed)
    for _ in range(150):
        for _ in range(draw.randrange(4)):
            pair.write(commit=draw.random() > 0.03, flush=draw.random() > 0.03)
        pair.wire = [m for m in pair.wire for _ in range(draw.choice([0, 1, 1, 1, 1, 2]))]
        if draw.random() < 0.1:
            draw.shuffle(pair.wire)
        pair.read(commit=draw.random() > 0.05)
        pair.report(heard=draw.random() > 0.3)
    pair.settle()
    assert pair.taken == list(range(pair.written))
    assert (pair.outbox.messages["works"], pair.outbox.bytes["works"]) == (0, 0)


def test_the_last_message_is_sent_again_though_no_later_one_shows_the_gap(pair):
    pair.write()
    pair.wire.clear()
    pair.settle()
    assert pair.taken == [0]


def test_nothing_is_sent_twice_while_all_is_well(pair):
    for _ in range(20):
        pair.write()
        pair.read()
        pair.report()
        assert pair.wire == []


def test_a_reader_that_lost_its_state_takes_up_from_what_the_writer_still_has(pair):
    pair.write()
    pair.settle()
    pair.stores.pop("reader").close()
    shutil.rmtree(pair.folder / "reader")
    pair.restart_reader()
    pair.write()
    pair.settle()
    assert pair.taken == [0, 1]


def test_a_writer_restored_from_a_backup_is_heard_again(pair):
    pair.write()
    pair.settle()
    pair.stores.pop("writer").close()
    shutil.copytree(pair.folder / "writer", pair.folder / "backup")
    pair.restart_writer()
    for _ in range(5):
        pair.write()
    pair.settle()
    pair.stores.pop("writer").close()
    shutil.copytree(pair.folder / "backup", pair.folder / "writer", dirs_exist_ok=True)
    pair.restart_writer()
    pair.write()
    pair.settle()
    assert pair.taken == list(range(7))


@pytest.mark.parametrize("count", [1, 2, 3, PARTITIONS])
def test_each_plant_and_its_replays_have_exactly_one_replica(count):
    plants = [f"plant-{n}" for n in range(1000)]
    shares = [
        [p for p in plants if Shard(index, count).holds(f"{p}/run")] for index in range(count)
    ]
    assert sorted(p for share in shares for p in share) == sorted(plants)
    assert max(map(len, shares)) < 1.6 * len(plants) / count


def test_the_partition_is_the_first_byte_of_the_ids_sha256():
    assert partition_of("abc") == 0xBA % 32  # FIPS 180's test vector; stored state depends on it


def test_state_has_one_holder_at_a_time(tmp_path):
    with Store(tmp_path, "twin", ["works"]), pytest.raises(InUseError):
        Store(tmp_path, "twin", ["works"])


def test_state_of_a_newer_format_is_refused(tmp_path, monkeypatch):
    Store(tmp_path, "twin", ["works"]).close()
    monkeypatch.setattr(store, "FORMAT", 0)
    with pytest.raises(InputError, match="has format 1"):
        Store(tmp_path, "twin", ["works"])
