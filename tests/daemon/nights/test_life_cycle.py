"""A real bed and journal under random sequences of events, beside a plain model of the manual."""

import json
import math
import tempfile
import time
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from streamstage.daemon.bed import Bed
from streamstage.daemon.checkpoint import Checkpoint
from streamstage.daemon.config import Config
from streamstage.daemon.life_cycle import State
from streamstage.daemon.outputs.metrics import Metrics
from streamstage.daemon.sources.connection import Chunk
from streamstage.daemon.store.journal import Journal
from streamstage.errors import UserError
from streamstage.offline.simulator import simulate
from streamstage.settings.stream_header import StreamHeader
from streamstage.signals.channels import Channel, Source
from streamstage.stages import N2
from streamstage.staging.stager import Stager

RATE_HZ, SILENCE_EPOCHS = 100, 4


class Stream:
    """A connection that is filled by hand."""

    replay, played_out, capacity, preset, preferred_eeg = None, False, math.inf, "none", ()
    session = started_at = true_hz = None

    def __init__(self, uid):
        channels = (Channel("C4-M1", "uV"),)
        self.header = StreamHeader("amp", "EEG", RATE_HZ, "float32", channels, uid=uid)
        self.source, self.chunk = Source("amp", RATE_HZ, channels), None
        self.lost = self.silent = False

    def available(self):
        return len(self.chunk[1]) if self.chunk else 0

    def pull(self):
        chunk, self.chunk = self.chunk, None
        return chunk


class Bedside(RuleBasedStateMachine):
    def __init__(self, model):
        super().__init__()
        self.folder, self.stager, self.seeds = tempfile.TemporaryDirectory(), Stager(model), count()
        written = {"night_silence_s": 30 * SILENCE_EPOCHS, "stall_s": 600}
        self.config = Config.model_validate(written | {"data_dir": self.folder.name})
        self.journal, self.sent = Journal(Path(self.folder.name)), []
        self.state, self.epochs_by_night, self.uid, self.samples = "waiting", [], 0, 0
        self.history = []
        self.start_daemon()

    def teardown(self):
        self.journal.close()
        self.folder.cleanup()

    def start_daemon(self):
        (config,) = self.config.beds
        self.bed = Bed(config, self.config, self.stager, Metrics([config.name]), self.journal, None)
        self.connect()

    def connect(self):
        self.stream = Stream(str(self.uid))
        self.bed.connect(0, [self.stream])

    def become(self, state):
        self.state, self.recent, self.absent, self.seen = state, [], 0, 0
        if state == "running":
            self.epochs_by_night.append(0)

    def expect(self, is_eeg):
        if self.state == "waiting":
            self.become("running")
        self.recent, self.seen = [*self.recent, is_eeg][-5:], self.seen + 1
        is_sure = is_eeg and sum(self.recent) >= 3
        self.absent = 0 if is_sure else self.absent + (not is_eeg)
        self.history.append(is_eeg)
        if self.state == "running":
            self.epochs_by_night[-1] += 1
            if self.absent >= SILENCE_EPOCHS:
                self.become("no eeg")
            return
        if self.state == "ended" and self.absent >= 3:
            self.state = "no eeg"
        if self.state == "ended" and self.seen >= 10:
            self.begin_with_the_last(self.seen)
        elif self.state == "no eeg" and is_sure:
            self.begin_with_the_last(len(self.recent) - self.recent.index(True))

    def begin_with_the_last(self, epochs):
        self.become("running")
        for is_eeg in self.history[-epochs:]:
            self.expect(is_eeg)

    @rule(is_eeg=st.booleans(), epochs=st.integers(1, 6))
    def signal_comes(self, is_eeg, epochs):
        for epoch in simulate([N2] * epochs, RATE_HZ, next(self.seeds)):
            stamps = (self.samples + np.arange(epoch.shape[1])) / RATE_HZ
            self.stream.chunk = Chunk(epoch[:1] * is_eeg, stamps)
            self.samples += len(stamps)
            self.bed.poll(time.monotonic())
            self.bed.rig.settle(self.bed.night)
            while windows := self.bed.due(16):
                self.bed.accept(
                    windows, self.stager.stage([(self.bed.night.stager_state, windows)])[0]
                )
            self.expect(is_eeg)

    @rule()
    def someone_ends_the_night(self):
        self.bed.end_night()
        if self.state == "running":
            self.become("ended")

    @rule()
    def lights_go_off(self):
        self.bed.lights_off()
        if self.state in ("ended", "no eeg"):
            self.become("running")
        self.absent = 0

    @rule()
    def another_outlet_connects(self):
        self.uid += 1
        self.connect()
        if self.state != "running":
            self.become("waiting")

    @rule(is_clean=st.booleans(), same_outlet=st.booleans())
    def the_daemon_restarts(self, is_clean, same_outlet):
        if is_clean:
            self.bed.stop()
            self.write()
        self.uid += not same_outlet
        self.start_daemon()
        if self.state != "running" or (is_clean and not same_outlet):
            self.become("waiting")

    def write(self):
        self.sent += [message for message, _ in self.bed.drain(self.journal)]
        self.journal.write()

    @invariant()
    def the_bed_and_its_journal_agree_with_the_model(self):
        self.write()
        names = {"no eeg": State.NO_EEG, "ended": State.ENDED_BY_HAND}
        assert self.bed.state is (names.get(self.state) or State[self.state.upper()])
        rows = self.journal.nights()
        assert [row.about["epochs"] for row in rows] == self.epochs_by_night
        assert [not row.ended for row in rows].count(True) == (self.state == "running")
        for row in rows:
            kept = [json.loads(entry.body) for entry in self.journal.entries(row.id)]
            sent = [message.seq for message in self.sent if message.night == row.id and message.seq]
            assert [message["seq"] for message in kept] == sent == list(range(1, len(sent) + 1))
            for kind in ("stage.provisional", "stage.final")[: 1 + row.ended]:
                epochs = [message["epoch"] for message in kept if message["kind"] == kind]
                assert epochs == list(range(row.about["epochs"]))


def test_a_bed_follows_the_model(model):
    chosen = settings(settings.get_profile("seeded"), max_examples=30, stateful_step_count=20)
    run_state_machine_as_test(lambda: Bedside(model), settings=chosen)


def test_a_checkpoint_from_a_later_release_is_not_guessed_at():
    with pytest.raises(UserError, match="newer streamstage"):
        Checkpoint.loads('{"version": 4}')
