"""A journal that release 0.1.0 wrote: one ended night, and one that a kill left open."""

import json
import lzma
import os
import sqlite3
import time
from contextlib import closing
from dataclasses import asdict
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from streamstage.daemon.store import schema
from streamstage.daemon.store.edits import Editor
from streamstage.daemon.store.journal import Journal
from streamstage.daemon.store.listing import read_night, trends
from streamstage.daemon.store.reader import JournalReader, NightRow
from streamstage.daemon.store.retention import sweep
from streamstage.errors import UserError
from streamstage.nights.statistics import sleep_statistics
from tests.daemon.nights.calls import bed_of, command
from tests.helpers import signal, until
from tests.lab import outlet

ENDED, OPEN = "20261223-c1a58c04", "20261223-58fbca08"
DAY_S = 86400
ABOUT = {"model": "m", "montage": "", "synthetic": False, "apnea_risk": None}


def unpack(folder):
    folder.mkdir(exist_ok=True)
    packed = Path(__file__).with_name("journal-v1.sqlite.xz").read_bytes()
    (folder / "journal.sqlite").write_bytes(lzma.decompress(packed))
    return folder


def sql(folder, query, *values):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as connection, connection:
        return connection.execute(query, values).fetchall()


def test_it_reads_the_same_before_and_after_its_migration(tmp_path):
    reader = JournalReader(unpack(tmp_path))

    def everything():
        return (
            [read_night(reader, row) for row in reader.nights()],
            trends(reader, None, None),
            [sql(tmp_path, f"SELECT * FROM {table}") for table in ("nights", "messages")],
        )

    before = everything()
    assert [len(night.epochs) for night in before[0]] == [12, 7]
    assert before[1][0]["statistics"] == asdict(sleep_statistics(before[0][0].codes()))
    assert sql(tmp_path, "PRAGMA user_version") == [(1,)]
    Journal(tmp_path).close()
    assert sql(tmp_path, "PRAGMA user_version") == [(3,)]
    assert everything() == before
    sql(tmp_path, "PRAGMA user_version = 4")
    with pytest.raises(UserError, match="upgrade"):
        Journal(tmp_path)


def test_a_migration_that_fails_changes_nothing(tmp_path):
    tables = sql(unpack(tmp_path), "SELECT * FROM sqlite_master")
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as connection:
        (pages,) = connection.execute("PRAGMA page_count").fetchone()
        connection.execute(f"PRAGMA max_page_count = {pages + 3}")
        with pytest.raises(sqlite3.Error, match="full"):
            schema.migrate(connection)
    assert sql(tmp_path, "SELECT * FROM sqlite_master") == tables
    command("nights", "correct", ENDED, 0, "N3", "--data-dir", tmp_path)
    assert JournalReader(tmp_path).corrections(ENDED) == {0: "N3"}


def test_its_open_night_resumes_with_its_alerts_and_keep_days_takes_the_old_one(lab):
    folder, now = unpack(lab.folder / "data0"), time.time()
    ((state,),) = sql(folder, "SELECT state FROM nights WHERE id = ?", OPEN)
    state, end = json.loads(state), datetime.now() + timedelta(minutes=20)
    state["anchor"] |= {"first_at": now - 210, "reached_at": now}
    state["alerter"]["watches"]["smart_alarm"]["alarm_day"] = end.date().isoformat()
    sql(folder, "UPDATE nights SET started = ?", now - 3 * DAY_S)
    sql(
        folder,
        "UPDATE nights SET started = ?, state = ? WHERE NOT ended",
        now - 210,
        json.dumps(state),
    )
    alarm = {
        "kind": "smart_alarm",
        "start": f"{end - timedelta(hours=1):%H:%M}",
        "end": f"{end:%H:%M}",
    }
    daemon = lab.daemon(config={"keep_days": 2, "alerts": [alarm]})
    assert "EMG Chin" in [alert["channel"] for alert in bed_of(daemon)["alerts"]]
    lab.device(outlet(signal(4), speed=600))
    daemon.heard.wait("stage.provisional", epoch=9, night=OPEN)
    messages = daemon.ask({"bed": "bed-1"})["messages"]
    assert [m["seq"] for m in messages] == list(range(1, len(messages) + 1))
    assert [m["state"] for m in messages if m.get("rule") == "smart_alarm"].count("raised") == 1
    assert [m["state"] for m in messages if m.get("rule") == "bad_channel"] == ["raised", "cleared"]
    until(lambda: [night["night"] for night in daemon.json("/api/nights")["nights"]] == [OPEN])


def test_the_sweep_takes_only_what_is_old_or_empty_and_ours(tmp_path):
    now, about = time.time(), ABOUT | {"epochs": 0}
    ages = {"1-old": 9, "1-running": 9, "1-young": 6, "1-empty": 2, "1-emptier": 1}
    with closing(Journal(tmp_path)) as journal:
        rows = [
            NightRow(name, "b", now - days * DAY_S, True, about, listed="empt" not in name)
            for name, days in ages.items()
        ]
        journal.queue(rows, [])
        journal.write()
    editor = Editor(tmp_path)
    editor.recordings.mkdir()
    for name in (*(f"{night}-0.0-000000000.edf" for night in (*ages, "1-orphan")), "my-own.edf"):
        (editor.recordings / name).touch()
        os.utime(editor.recordings / name, (0, 0))

    def left():
        files = {
            path.name.removesuffix("-0.0-000000000.edf") for path in editor.recordings.iterdir()
        }
        nights = {row.id for row in editor.nights()}
        assert nights <= files
        return nights, files - nights

    sweep(editor, None, ["1-running"], now)
    assert left() == (ages.keys() - {"1-empty"}, {"1-orphan", "my-own.edf"})
    sweep(editor, 7, ["1-running"], now)
    assert left() == ({"1-running", "1-young", "1-emptier"}, {"my-own.edf"})


def test_a_corrected_night_is_kept_though_the_model_staged_none_of_it(tmp_path):
    rows = [
        NightRow(f"1-{n}", "b", 0, True, ABOUT | {"epochs": 5}, "{}", "?" * 5, False) for n in "abc"
    ]
    with closing(Journal(tmp_path)) as journal:
        journal.queue(rows, [])
        journal.write()
    editor = Editor(tmp_path)
    editor.correct(rows[0], range(5), "N2")
    sweep(editor, None, [], time.time())
    assert [(row.id, row.listed) for row in editor.nights()] == [("1-a", True), ("1-c", False)]
