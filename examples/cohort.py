"""From a manifest to a table, band power by stage, and coupling: python cohort.py nights.csv"""

import sys
from pathlib import Path

import mne
import pandas as pd
import yasa

import streamstage

rows, powers = {}, {}
for name in pd.read_csv(manifest := Path(sys.argv[1]))["recording"]:
    night = streamstage.score(raw := mne.io.read_raw(manifest.parent / name, preload=True))
    powers[name] = yasa.bandpower(raw.pick(0), hypno=night.to_yasa(), include=["N2", "N3", "REM"])
    waves = yasa.sw_detect(raw, hypno=night.to_yasa(), coupling=True)
    rows[name] = night.statistics | {"coupling": waves and waves.summary()["ndPAC"].mean()}
pd.json_normalize(rows.values()).set_axis(list(rows)).to_csv("table.csv", index_label="night")
pd.concat(powers).loc[:, :"Beta"].groupby("Stage").mean().plot.bar().figure.savefig("power.png")
