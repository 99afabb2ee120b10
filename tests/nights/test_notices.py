import json
import re

from streamstage.notices import TEXTS, Notice
from tests.helpers import ROOT


def test_each_code_is_used_and_each_that_is_used_has_a_text():
    files = [file for file in (ROOT / "streamstage").rglob("*.py") if file.parent.name != "notices"]
    source = "".join(file.read_text() for file in files)
    assert set(re.findall(r'Notice\(\s*"(\w+)"', source)) <= TEXTS.keys()
    assert [code for code in TEXTS if f'"{code}"' not in source] == []


def test_a_notice_is_data_and_a_users_text_stays_text():
    notice = Notice("unknown_unit", channels=["{x}", "C4"]).about("a{0}.edf")
    assert json.loads(json.dumps(notice.to_json())) == {
        "code": "unknown_unit",
        "severity": "info",
        "text": "a{0}.edf: {x}, C4 are in no known unit, so amplitudes are not in µV",
        "data": {"channels": ["{x}", "C4"], "source": "a{0}.edf"},
    }
