"""The journal on a full disk, damaged, on a read-only mount, and after years."""

import json
import os
import resource
import signal as signals
import subprocess
import time
from contextlib import closing

import pytest

from streamstage.daemon.store.edits import Editor
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.store.listing import read_night, trends
from streamstage.daemon.store.reader import Entry, JournalReader, NightRow
from streamstage.daemon.store.retention import sweep
from tests.daemon.nights.calls import bed_of
from tests.daemon.nights.test_journal import ABOUT, DAY_S, ENDED, sql, unpack
from tests.helpers import COMMAND, cli, refused, require, signal, until
from tests.lab import outlet

PAGE = 4096


def years(folder, count, messages=0):
    """A night a day up to yesterday, each with copies of a real stage message."""
    template = json.loads(JournalReader(unpack(folder / "old")).entries(ENDED)[0].body)
    with closing(Journal(folder, fsync=False)) as journal:
        for n in range(count):
            night, started, epochs = (
                f"night-{n}",
                time.time() - (count - n) * DAY_S,
                messages or 900,
            )
            row = NightRow(
                night, "bed-1", started, True, ABOUT | {"epochs": epochs}, "{}", "2" * epochs
            )
            bodies = [
                template | {"night": night, "seq": e + 1, "epoch": e} for e in range(messages)
            ]
            journal.queue([row], [Entry(night, b["seq"], json.dumps(b), None) for b in bodies])
            journal.write()
    return folder / "journal.sqlite"


@pytest.mark.parametrize("how", [signals.SIGTERM, signals.SIGKILL])
def test_a_full_disk_never_has_a_number_used_again(lab, how):
    daemon, samples = lab.daemon("--record", "edf"), signal(40)
    lab.device(outlet(samples, speed=60))
    daemon.heard.wait("stage.provisional", 2)
    log_size = daemon.log_path.stat().st_size
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (log_size + 3000, -1))
    daemon.heard.wait("alert", rule="journal", state="raised")
    daemon.heard.wait("stage.provisional", 8)
    assert daemon.stop(how) != 0
    assert how == signals.SIGKILL or "messages could not be written to the journal" in daemon.log
    daemon.start()
    until(lambda: len({m["night"] for m in daemon.heard.of("stage.provisional")}) == 2)
    numbers = [(m["night"], m["seq"]) for m in daemon.heard.messages if m["seq"]]
    assert len(numbers) == len(set(numbers))
    assert daemon.json("/api/nights")["nights"][-1]["notices"][0]["code"] == "messages_lost"


def test_a_full_disk_leaves_no_empty_recordings(lab):
    daemon = lab.daemon("--record", "edf")
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (100, -1))
    lab.device(outlet(signal(10), speed=300))
    daemon.heard.wait("stage.provisional", 10)
    assert not list((daemon.data_dir / "recordings").iterdir())


def test_one_damaged_page_costs_only_its_night_and_raises_the_alert(lab):
    daemon = lab.daemon(config={"keep_days": 4.5})
    assert daemon.stop(signals.SIGHUP) == 0 and daemon.log.endswith("stopped\n")
    path = years(daemon.data_dir, 12, messages=100)
    data, size = bytearray(path.read_bytes()), path.stat().st_size
    at = data.index(b'"night": "night-2", "seq": 50,') // PAGE * PAGE
    data[at : at + PAGE] = b"\xff" * PAGE
    path.write_bytes(data)
    daemon.start()
    (alert,) = daemon.heard.wait("alert", rule="journal", state="raised")
    assert "streamstage nights recover" in alert["message"] and bed_of(daemon)["alerts"]
    assert "stop it first" in refused("nights", "recover", "--data-dir", daemon.data_dir)
    assert daemon.stop() == 0 and path.stat().st_size < 0.6 * size
    told = cli("nights", "recover", "--data-dir", daemon.data_dir).stderr
    assert "have lost some of theirs: night-2\n" in told
    reader = JournalReader(daemon.data_dir)
    kept = {row.id: len(reader.entries(row.id)) for row in reader.nights() if row.listed}
    assert 90 < kept.pop("night-2") < 100 and kept == {f"night-{n}": 100 for n in range(8, 12)}
    daemon.start()
    daemon.heard.wait("alert", rule="journal", state="cleared")


def test_a_journal_that_is_cut_short_is_recovered(tmp_path):
    path = years(tmp_path, 10, messages=100)
    os.truncate(path, path.stat().st_size * 7 // 10 + 123)
    assert "streamstage nights recover" in refused("run", "--data-dir", tmp_path)
    damaged = path.read_bytes()
    cli("nights", "recover", "--data-dir", tmp_path)
    assert next(tmp_path.glob("journal-damaged-*.sqlite")).read_bytes() == damaged
    reader = JournalReader(tmp_path)
    lengths = [len(read_night(reader, row).epochs) for row in reader.nights()]
    assert lengths[:6] == [100] * 6 and sql(tmp_path, "PRAGMA integrity_check") == [("ok",)]


@pytest.mark.parametrize("with_log", [False, True])
def test_a_copy_on_a_read_only_mount_is_read(tmp_path, with_log):
    require(not subprocess.run(["unshare", "--mount", "true"]).returncode, "cannot mount")
    (tmp_path / "own").mkdir()
    years(tmp_path / "own", 2)
    (copy := tmp_path / "copy").mkdir()
    with closing(Journal(tmp_path / "own")) as journal:
        journal.queue(
            [NightRow("newest", "bed-1", 0, True, journal.nights()[0].about, "{}", "2")], []
        )
        journal.write()
        for name in ("journal.sqlite", "journal.sqlite-wal")[: 1 + with_log]:
            (copy / name).write_bytes((tmp_path / "own" / name).read_bytes())
    script = f'mount --bind -o ro {copy} {copy} && exec "$@"'
    listing = [*COMMAND, "nights", "list", "--json", "--data-dir", copy]
    done = subprocess.run(
        ["unshare", "--mount", "sh", "-c", script, "-", *listing], capture_output=True
    )
    assert len(json.loads(done.stdout or done.stderr)["nights"]) == 2 + with_log


def test_summaries_are_kept_and_follow_corrections_and_lists_are_paged(lab):
    daemon = lab.daemon()
    daemon.stop()
    years(daemon.data_dir, 30)
    editor = Editor(daemon.data_dir)
    before = trends(editor, None, None)
    asked = iter(range(10))
    sweep(editor, None, (), time.time(), is_stopping=lambda: next(asked) == 5)
    assert sql(daemon.data_dir, "SELECT count(*) FROM summaries") == [(5,)]
    assert sweep(editor, None, (), time.time()) is None and trends(editor, None, None) == before
    editor.correct(editor.nights()[-1], range(100, 120), "W")
    assert sql(daemon.data_dir, "SELECT count(*) FROM summaries") == [(29,)]
    daemon.start()
    first = daemon.json("/api/nights?limit=20")
    rest = daemon.json(f"/api/nights?limit=20&before={first['nights'][-1]['night']}")
    assert [n["night"] for n in first["nights"] + rest["nights"]] == [
        n["night"] for n in before[::-1]
    ]
    assert (first["more"], rest["more"]) == (True, False)
    assert first["nights"][0]["statistics"]["total_sleep_min"] == 440
