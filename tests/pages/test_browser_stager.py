"""The page in browser/, which must give the stages that Python gives."""

import base64
import json
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

import streamstage
from streamstage.signals.channels import Channel, Source
from streamstage.signals.montage.choice import choose_montage
from tests.browser import layout_faults, press, tab
from tests.head import electrodes, noise, simulated_lead
from tests.helpers import LABELS, ROOT, read_csv, require, signal, stage_array
from tools import graph_vectors

EPOCH = 30 * 128
_FLOATS = "(text) => new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer)"


class _Files(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site():
    require((ROOT / "node_modules/onnxruntime-web").is_dir(), "run npm install")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Files, directory=ROOT)) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def loaded(browser, site):
    """The page, which may only fetch files of the repository; and its later requests."""
    with tab(browser) as page:
        requests = []
        page.on("request", lambda request: requests.append(request))
        page.goto(f"{site}browser/")
        expect(page.locator("#status")).to_have_text("Ready.")
        for request in requests:
            assert (request.method, request.post_data) == ("GET", None)
            assert request.url.startswith(site)
            assert (ROOT / request.url.removeprefix(site)).exists()
        requests.clear()
        page.evaluate(f"() => {{ window.floats = {_FLOATS}; }}")
        yield page, requests


@pytest.fixture
def stager(loaded):
    """Once it is ready, the page must make no request at all."""
    page, requests = loaded
    yield page
    assert requests == []


@pytest.fixture
def like_for_like(monkeypatch):
    """The page removes no heartbeat and no line noise. Without those, Python must agree closely."""
    for step in ("_heartbeat", "_tones"):
        monkeypatch.setattr(f"streamstage.signals.cleaning.cleaner._Row.{step}", lambda _: None)


def packed(rows):
    return [base64.b64encode(np.asarray(row, "<f4").tobytes()).decode() for row in rows]


def write_edf(path, rows, rates_hz=None, units=None, bdf=False, **options):
    kind, recording = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        kind(
            np.asarray(row, float),
            (rates_hz or {}).get(label, 128),
            label=label,
            physical_dimension=(units or {}).get(label, "uV"),
        )
        for label, row in rows.items()
    ]
    recording(signals, **options).write(path)
    return path


def downloaded(page):
    expect(page.locator("#status")).to_contain_text("Finished")
    with page.expect_download() as download:
        press(page, "Download the stages as CSV")
    return read_csv(download.value.path())


def staged(page, path):
    page.set_input_files("#file", path)
    return downloaded(page)


def assert_as_python(rows, path, **picks):
    epochs = streamstage.score(path, events=False, **picks).epochs
    assert [(row["stage"], row["provisional"], row["reason"]) for row in rows] == [
        (epoch.stage or "?", epoch.provisional or "?", epoch.reason or "") for epoch in epochs
    ]
    ours = [[float(row[name] or 0) for name in row if name.startswith("p_")] for row in rows]
    np.testing.assert_allclose(ours, [e.probabilities or [0] * 5 for e in epochs], atol=5e-3)


def test_a_real_night_gets_the_stages_that_python_gives(stager, ucd):
    rows, night = staged(stager, ucd), streamstage.score(ucd, events=False)
    for head in ("stage", "provisional"):
        pairs = zip(rows, night.epochs, strict=True)
        assert np.mean([row[head] == (getattr(e, head) or "?") for row, e in pairs]) >= 0.99
    expect(stager.locator("#notices")).to_contain_text("EEG has no unit")
    assert stager.locator("#hypnogram rect.N3.final").count()
    assert stager.locator("#hypnogram .provisional").count() == 0
    assert layout_faults(stager) == []


def test_flat_and_noisy_stretches_are_unscored_with_their_reasons(stager, tmp_path):
    lead = signal(44, channels=1)[0]
    lead[12 * EPOCH : 17 * EPOCH] = 0
    lead[26 * EPOCH : 34 * EPOCH] = 30 * np.random.default_rng(0).normal(size=8 * EPOCH)
    path = write_edf(tmp_path / "night.edf", {"C4-M1": lead})
    rows, night = staged(stager, path), streamstage.score(path, events=False)
    assert [row["stage"] for row in rows] == [stage or "?" for stage in night.stages]
    assert {row["reason"] for row in rows[12:17]} == {"flat"}
    # Noise of the EEG's own size is caught by the second opinion, which takes a few epochs.
    assert {(row["stage"], row["reason"]) for row in rows[30:34]} == {
        ("?", "showing noise without brain rhythms")
    }
    expect(stager.locator("rect.Unscored").first).to_have_text("Unscored, 0:06 to 0:08: flat")
    expect(stager.locator("#notices")).to_contain_text("C4-M1 was flat: excluded from 5 of 44")
    shown = stager.eval_on_selector_all("dd", "(all) => all.map((dd) => [dd.id, dd.textContent])")
    assert len(shown) == 7
    for name, text in shown:
        assert text.startswith(f"{getattr(night.statistics, name):.1f}"), name


def test_electrodes_are_referenced_in_their_own_units_and_rates(stager, tmp_path, like_for_like):
    head = electrodes(simulated_lead([0, 2, 2, 3, 3, 4, 4, 1]), sites=["C4", "M1"])
    rows = {"C4": head["C4"], "M1": head["M1"] / 1e3, "Chin": signal(8, 200)[2]}
    rows |= {"EOG left": signal(8, 64)[1], "EMG": np.arange(240)}
    rates_hz = {"Chin": 200, "EOG left": 64, "EMG": 1}
    path = write_edf(tmp_path / "night.bdf", rows, rates_hz, {"M1": "mV"}, bdf=True)
    assert_as_python(staged(stager, path), path)
    expect(stager.locator("#leads")).to_contain_text("C4-M1 as EEG, EOG left as EOG, Chin as EMG")
    expect(stager.locator("#notices")).to_contain_text("EMG is left out: 1 Hz is below the 50 Hz")

    stager.get_by_label("Reference of C4").select_option(label="minus Chin")
    expect(stager.locator("#error")).to_contain_text("from C4: their rates differ")
    expect(stager.locator("#night")).to_be_hidden()
    stager.get_by_label("Role of C4").select_option(label="Not staged")
    assert_as_python(downloaded(stager), path, eog=["EOG left"], emg=["Chin"])


def test_gaps_stay_gaps_and_a_truncated_file_says_so(stager, tmp_path, like_for_like):
    path = tmp_path / "night.edf"
    whole = write_edf(path, {"C4-M1": signal(12)[0]}, annotations=[]).read_bytes()
    size = (len(whole) - 768) // 360
    kept = whole[768 : 768 + 100 * size] + whole[768 + 170 * size : -40 * size - 7]
    path.write_bytes(whole[:768].replace(b"EDF+C", b"EDF+D") + kept)
    rows = staged(stager, path)
    assert_as_python(rows, path)
    assert [row["reason"] for row in rows[2:7]] == ["", *["too little signal"] * 3, ""]
    expect(stager.locator("#notices")).to_contain_text("Its gaps, 70 s in all, stay gaps")
    expect(stager.locator("#notices")).to_contain_text("The file is truncated")


def test_a_dropped_file_s_name_and_labels_stay_text(stager, tmp_path):
    path = write_edf(
        tmp_path / "night.edf", {"<img src=x>": signal(3)[0]}, {}, {"<img src=x>": "au"}
    )
    files = stager.evaluate_handle(
        """(bytes) => {
          const files = new DataTransfer();
          files.items.add(new File([Uint8Array.from(bytes)], "<i>night</i>.edf"));
          return files;
        }""",
        list(path.read_bytes()),
    )
    stager.dispatch_event(".drop", "drop", {"dataTransfer": files})
    expect(stager.locator("#error")).to_contain_text("No usable channel is known to be EEG or EOG")
    stager.get_by_label("Role of <img src=x>").select_option(label="EEG")
    assert len(downloaded(stager)) == 3
    expect(stager.locator("#title")).to_have_text("<i>night</i>.edf")
    expect(stager.locator("#notices")).to_contain_text('<img src=x> is in "au", which is no known')
    assert stager.locator("img, i").count() == 0


def test_a_file_that_cannot_be_staged_is_refused_with_the_cause(stager, tmp_path):
    good = write_edf(tmp_path / "good.edf", {"C4-M1": signal(2)[0]}).read_bytes()

    def changed(at, text):
        return good[:at] + text.ljust(8).encode() + good[at + 8 :]

    assert len(staged(stager, tmp_path / "good.edf")) == 2
    for content, cause in [
        (b"", "is empty"),
        (b"epoch,stage\n0,W\n" * 40, "not an EDF or BDF recording"),
        (b"\x1f\x8b\x08" + good, "is compressed"),
        (good[:300], "ends inside its list of 1 signals"),
        (good[:600], "no whole record"),
        (good[:5000], "shorter than one epoch"),
        (changed(244, "0"), 'the duration of a record is "0"'),
        (changed(244, "4"), "32 Hz is below the 50 Hz"),
        (changed(192, "EDF+D"), "record 0 has no time"),
        (changed(376, "32767"), "C4-M1 is left out: the header gives it no scale"),
        (changed(472, "many"), 'in a record of C4-M1 is "many"'),
    ]:
        stager.set_input_files("#file", {"name": "a.edf", "mimeType": "", "buffer": content})
        expect(stager.locator("#error")).to_contain_text(cause)
        expect(stager.locator("#error")).to_be_visible()
        expect(stager.locator("#night")).to_be_hidden()


def streamed(page, rows, rate_hz, size):
    """Pushes without waiting, and overwrites each chunk at once, as a device's callback would."""
    return page.evaluate(
        """async ([labels, rateHz, texts, size]) => {
          const stream = streamstage.openStream(labels, rateHz), rows = texts.map(floats), all = [];
          for (let at = 0; at < rows[0].length; at += size) {
            const chunk = rows.map((row) => row.slice(at, at + size));
            all.push(stream.push(chunk));
            chunk.forEach((row) => row.fill(0));
          }
          return (await Promise.all([...all, stream.finish()])).flat();
        }""",
        [LABELS[: len(rows)], rate_hz, packed(rows), size],
    )


def assert_same_results(results, events):
    assert [(r["head"], r["epoch"], r["stage"], r["reason"]) for r in results] == [
        (e.head, e.epoch, e.stage, e.reason) for e in events
    ]
    assert [[(q["reason"], set(q["cleaned"])) for q in r["quality"]] for r in results] == [
        [(q.reason, set(q.cleaned)) for q in e.quality.values()] for e in events
    ]
    ours = [r["probabilities"] or [0] * 5 for r in results]
    np.testing.assert_allclose(ours, [e.probabilities or [0] * 5 for e in events], atol=5e-3)


def test_a_stream_gives_python_s_results_in_chunks_of_any_size(stager, model, like_for_like):
    rows = signal(8, 83.35)[:, :-100]
    results = streamed(stager, rows, 83.35, 37)
    assert_same_results(results, stage_array(model, rows, 83.35))
    assert streamed(stager, rows, 83.35, rows.shape[1]) == results
    expect(stager.locator("#time_in_bed_min")).to_have_text("3.5 min")


@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_the_stages_need_no_scale(stager, model, like_for_like, scale):
    rows = signal(8)
    assert_same_results(streamed(stager, rows * scale, 128, EPOCH), stage_array(model, rows))


def test_faults_in_a_stream_are_judged_as_python_judges_them(stager, model, like_for_like):
    rows, rng = signal(84), np.random.default_rng(0)
    eeg, eog, _ = epochs = rows.reshape(3, -1, EPOCH)
    eeg[3, 500:900] = eeg[4, :2] = eeg[5, :1000] = np.nan
    eeg[6, 1000:1300], eeg[7, 100:1500], eeg[8, 7] = 0, eeg[7, 99], np.inf
    eeg[10] = eeg[10].clip(*np.percentile(eeg[10], [30, 70]))
    eeg[12], eeg[14] = eeg[11], np.linspace(0, 50, EPOCH)
    eeg[16] = eeg[16].reshape(-1, 16)[::2].repeat(2, 0).ravel()
    epochs[:2, 18:23] = 0
    eog[26:32] += 400 * noise(6 * EPOCH, 128, 0, rng).reshape(6, -1)
    eeg[36:48] = 20 * noise(12 * EPOCH, 128, 1.5, rng).reshape(12, -1)
    eeg[52:55] = 300 * np.sin(2 * np.pi * 50.02 * np.arange(EPOCH) / 128) + rng.normal(
        size=(3, EPOCH)
    )
    epochs[:, 62:] *= 30
    events = stage_array(model, rows)
    faults = {quality.fault for event in events for quality in event.quality.values()}
    assert faults >= {"missing", "flat", "clipped", "repeated", "not_eeg"}
    assert_same_results(streamed(stager, rows, 128, 1000), events)


@pytest.mark.parametrize("rate_hz", [128, 256])
def test_artifacts_are_removed_as_python_removes_them(stager, model, like_for_like, rate_hz):
    rows, rng = signal(16, rate_hz, channels=2), np.random.default_rng(0)
    seconds = np.arange(rows.shape[1]) / rate_hz
    rows[:, rate_hz // 2 :: 10 * rate_hz] += 1200
    rows += 150 * np.exp(-((seconds + 3) % 20) / 0.4)
    rows += 150 * np.sin(2 * np.pi * 0.25 * seconds) * (seconds > 120)
    rows[0] += 8 * rng.normal(size=len(seconds)) * (seconds > 330)
    events = stage_array(model, rows, rate_hz)
    cleaned = {kind for e in events for quality in e.quality.values() for kind in quality.cleaned}
    assert cleaned == {"spikes", "pops", "sway"}
    assert_same_results(streamed(stager, rows, rate_hz, 5000), events)


def test_a_stream_that_is_misused_says_how(stager):
    for code, cause in [
        ("new S(['C4'], 32)", "32 Hz is below the 50 Hz"),
        ("new S(['C4'], '128')", "must be a positive number"),
        ("new S('C4', 128)", "array of strings"),
        ("new S(['C4', 'M1'], [128])", "2 labels, but 1 rates"),
        ("new S(['Chin', 'ECG'], 128)", "No usable channel"),
        ("new S(['x'], 128, {picks: [{role: 'eeg', channel: 1}]})", "no channel with the index 1"),
        ("new S(['x'], 128, {picks: Array(4).fill({role: 'eeg', channel: 0})})", "at most 3 EEG"),
        ("new S(['C4'], 128).push([[1], [2]])", "needs 1 rows"),
        ("new S(['C4'], 128).push([['1']])", "not an array of numbers"),
        ("new S(['C4', 'M1'], 128).push([[1], [2, 3]])", "differ in length"),
        ("(s = new S(['C4'], 128), s.finish(), s.push([[1]]))", "is finished"),
    ]:
        attempt = f"try {{ await {code}; }} catch (error) {{ return String(error); }}"
        said = stager.evaluate(f"async () => {{ let s, S = streamstage.StreamStager; {attempt} }}")
        assert said.startswith("UserError") and cause in said


def test_labels_give_the_derivations_that_python_chooses(stager, model):
    for line in [
        "Fp1,Fp2,F3,F4,C3,C4,O1,O2,M1,M2,E1,E2,Chin1,Chin2,Chin3,ECG,Leg L",
        "EEG F3-M2,EEG F4-M1,EEG C3-M2,EEG C4-M1,EEG O2-M1,EOG E1-M2,EOG E2-M2,EMG chin,SpO2",
        "EEG C3-REF,EEG C4-REF,EEG A1-REF,EEG A2-REF,EEG LOC-REF,EEG ROC-REF,EMG-REF",
        "EEG Fpz-Cz,EEG Pz-Oz,EOG horizontal,Resp oro-nasal,EMG submental,Temp rectal",
        "EEG(sec),ECG,EMG,EOG(L),EOG(R),EEG,THOR RES",
        "TP9,AF7,AF8,TP10,Right AUX",
        "EEG L,EEG R,EEG L Cleaned,dX",
        "C3-Fpz,C4-Fpz,A1-Fpz,A2-Fpz,C4-A1,EMG tib,Œil gauche,Auge rechts",
        "A1,A2,A3,A4,C3,C4,Cz",
        "C3,M1,1,2,F",
    ]:
        labels = line.split(",")
        source = Source("file", 128, tuple(Channel(label, "uV") for label in labels))
        chosen = choose_montage([source], model.view, model.limits).derivations
        ours = stager.evaluate(
            "(all) => new streamstage.StreamStager(all, 128).derivations", labels
        )
        assert [(d["name"], d["role"], d["channel"], d["reference"]) for d in ours] == [
            (d.name, d.role, d.plus, d.minus[0] if d.minus else None) for d in chosen
        ]


def test_the_page_s_modules_give_the_test_vectors(stager):
    vectors = json.loads(graph_vectors.PATH.read_text())
    found = stager.evaluate(
        """async (vectors) => {
          const { condition } = await import("./conditioning.js");
          const { decide } = await import("./decision.js");
          const graph = await (await import("./graph.js")).loadGraph();
          const signal = ({ seed, tone_hz }, rateHz, epochs, noise = 0) =>
            Float32Array.from({ length: epochs * 30 * rateHz }, (_, at) => {
              seed = (seed * 48271) % 2147483647;
              noise = 0.95 * noise + 20 * (seed / 2147483647 - 0.5);
              return noise + 5 * Math.sin((2 * Math.PI * tone_hz * at) / rateHz);
            });
          const conditioning = vectors.conditioning.map((one) =>
            [...condition(signal(one, one.rate_hz, 1), one.rate_hz).signal]
              .filter((_, at) => at % one.every === 0));
          let cause = null, output;
          const decision = vectors.decision.map((one) =>
            (cause = decide(!!cause, one.not_eeg, one.risk, one.artifact)));
          const steps = [], lists = (v) => (v.length ? Array.from(v, lists) : v);
          for (const [epoch, { use, ...wanted }] of vectors.graph.steps.entries()) {
            const channels = vectors.graph.channels.map((one, at) => ({
              role: one.role,
              use: use[at],
              signal: signal(one, 100, epoch + 1).slice(-3000),
              qualityState: output?.new_quality_state[at],
              channelState: output?.new_channel_state[at],
            }));
            output = await graph.step(channels, output?.new_bed_state);
            steps.push(Object.fromEntries(Object.keys(wanted).map((k) => [k, lists(output[k])])));
          }
          return { conditioning, decision, steps };
        }""",
        vectors,
    )
    is_close = partial(np.testing.assert_allclose, rtol=0, atol=vectors["tolerance"])
    is_close(found["conditioning"], [one["signal"] for one in vectors["conditioning"]])
    assert found["decision"] == [one["cause"] for one in vectors["decision"]]
    for ours, wanted in zip(found["steps"], vectors["graph"]["steps"], strict=True):
        for name in wanted.keys() - {"use"}:
            is_close(ours[name], wanted[name])


def test_the_page_s_policy_allows_no_other_origin(stager):
    policy = stager.get_attribute("meta[http-equiv=Content-Security-Policy]", "content")
    rules = {name: set(allowed) for name, *allowed in map(str.split, policy.split(";"))}
    assert rules["default-src"] == rules["form-action"] == {"'none'"}
    assert set().union(*rules.values()) <= {"'none'", "'self'", "'wasm-unsafe-eval'", "data:"}
