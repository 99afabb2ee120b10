"""The manual's examples, on streams like those that the devices' programs send."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
import typer

from streamstage.cli.main import make_app
from streamstage.daemon.config import load_config
from streamstage.settings.presets import (
    detect_preset,
    load_preset,
    preferred_eeg,
    shipped_presets,
    to_source,
)
from streamstage.settings.stream_header import StreamHeader, parse_stream_header
from streamstage.signals.channels import ROLES, Channel
from streamstage.signals.montage.choice import choose_montage
from streamstage.signals.timing.timeline import Run
from streamstage.signals.timing.windows import Windower
from streamstage.staging.stager import Stager
from tests.daemon.test_devices import devices
from tests.helpers import ROOT, texts

PAGE = (ROOT / "docs/devices.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"(?m)^\| `([\w-]+)` \| `(--.*?)` \| (.*) \|$", PAGE)


def options(command, words):
    parser = typer.main.get_command(make_app(command)).commands[command]
    return parser.make_context(command, list(words)).params


def header_of(spec):
    declared = [Channel(c.get("label", ""), c["unit"], c.get("type", "")) for c in spec["channels"]]
    channels = tuple(declared) or (Channel(""),) * spec["samples"].shape[1]
    return StreamHeader(
        spec["name"], spec["type"], spec["rate_hz"], "", channels, spec["source_id"]
    )


def montage_of(model, header, preset=None, **picks):
    loaded = load_preset(preset or detect_preset(header))
    source = to_source(header, loaded)
    return choose_montage([source], model.view, model.limits, picks, preferred_eeg(loaded, source))


def names(montage):
    return [derivation.name for derivation in montage.derivations]


@pytest.mark.parametrize(("device", "typed", "leads"), EXAMPLES)
def test_each_example_stages_from_the_leads_that_it_promises(model, device, typed, leads):
    spec, given = devices()[device][0], options("run", shlex.split(typed))
    picks = {role: given[role] or () for role in ROLES}
    montage = montage_of(model, header_of(spec), given["preset"], **picks)
    windower = Windower(montage)
    windower.push(0, Run(0, np.float32(spec["samples"].T[montage.columns[0]])))
    last = list(Stager(model).run(windower.windows()))[-1]
    assert last.stage and list(last.quality) == re.findall("`(.*?)`", leads)


def test_no_example_and_no_preset_is_left_out():
    assert len(EXAMPLES) == len(re.findall(r"`[^`\n]*--e[eomc]g \S[^`\n]*`", PAGE)) > 0
    assert all(f"`{name}`" in PAGE for name in shipped_presets())


@pytest.mark.parametrize("page", ["devices", "electrodes", "recordings"])
def test_each_command_is_understood(page):
    text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
    lines = re.findall(r"(?m)(?:^|`)streamstage ([a-z][^`\n]*)", text)
    assert lines
    for command, *words in (shlex.split(line, comments=True) for line in lines):
        options(command, words)


def test_the_labs_config_finds_its_channels(model):
    bed = load_config(ROOT / "configs/lab.yaml").beds[1]
    headers = [StreamHeader("obci_eeg1", "EEG", 250, "", (Channel(""),) * 8)]
    headers += [StreamHeader("chin", "EMG", 500, "", (Channel(""),))]
    sources = [
        to_source(header, load_preset(detect_preset(header)), stream.labels, stream.unit)
        for header, stream in zip(headers, bed.streams, strict=True)
    ]
    montage = choose_montage(sources, model.view, model.limits, bed.picks)
    assert names(montage) == ["C4-M1", "C3-M2", "E1-E2", "EMG Chin"]


def biosemi(banks, desc=""):
    pins = [(f"{bank}{n}", "EEG") for bank in banks for n in range(1, 33)]
    entries = "".join(
        f"<channel><label>{label}</label><type>{kind}</type><unit>microvolts</unit></channel>"
        for label, kind in [("Trig1", "Trigger"), *pins, *((f"EX{n}", "EXG") for n in range(1, 9))]
    )
    return parse_stream_header(
        "<info><name>BioSemi</name><type>EEG</type><nominal_srate>512</nominal_srate>"
        f"<channel_count>{len(pins) + 9}</channel_count>"
        f"<desc><channels>{entries}</channels>{desc}</desc></info>"
    )


@pytest.mark.parametrize("banks", ["A", "AB", "ABCD", "ABCDEFGH"])
def test_biosemis_pin_count_says_nothing_of_the_cap(model, banks):
    montage = montage_of(model, biosemi(banks))
    assert names(montage) == ["A4-EX2", "A5-EX1"]
    assert "does not tell the cap" in texts(montage.notices)[0]


@pytest.mark.parametrize("cap", [32, 64])
def test_biosemis_caps_agree_with_mnes_layouts(model, cap):
    import mne

    sites = mne.channels.make_standard_montage(f"biosemi{cap}").ch_names
    montage = montage_of(model, biosemi("ABCD"), f"biosemi-{cap}")
    assert [sites[d.plus - 1] for d in montage.derivations] == ["C4", "C3"]


def test_biosemis_own_references_are_used(model):
    desc = "<reference><label>EX7</label><label>EX8</label><subtracted>No</subtracted></reference>"
    montage = montage_of(model, biosemi("AB", desc), eog=["EX1-EX2"])
    assert names(montage) == ["A4-EX8", "A5-EX7", "EX1-EX2"]
    assert texts(montage.notices)[0].startswith("EX7 and EX8 are taken")


def test_an_eye_named_on_biosemis_references_keeps_the_eeg_and_warns(model):
    montage = montage_of(model, biosemi("AB"), eog=["EX1-EX2"])
    assert names(montage) == ["A4-EX2", "A5-EX1", "EX1-EX2"]
    assert "also taken for the EEG's reference" in texts(montage.notices)[-1]


@pytest.mark.parametrize("device", ["muse-lsl", "openmuse"])
def test_a_muse_is_known_under_any_name(model, device):
    header = replace(header_of(devices()[device][0]), name="my headband")
    assert names(montage_of(model, header)) == ["AF7-TP10", "AF8-TP9"]
