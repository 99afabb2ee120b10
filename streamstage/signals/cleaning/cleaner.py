"""Artifact removal, for the models that ask for it. Each step acts only where it finds one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final, Literal

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Role, Samples
from streamstage.signals.cleaning import heartbeat, line_noise, sweat, transients
from streamstage.signals.cleaning.spectrum import Spectrum, spectrum_of
from streamstage.signals.holes import bridge

Artifact = Literal["tone", "sway", "spikes", "pops", "heartbeat"]
ARTIFACTS: Final[tuple[Artifact, ...]] = ("tone", "sway", "spikes", "pops", "heartbeat")
_HOLE_PASSES = 4  # each leaves of a tone the share of the window that is missing


def clean(
    rows: Samples,
    rate_hz: float,
    roles: Sequence[Role],
    bridged: NDArray[np.bool_],
) -> list[tuple[Artifact, ...]]:
    """Clean finite (rows, samples) of 30 s or more in place, and say what each row has lost.

    The rows are of one sleeper and time, so the one that shows the heart best times it for the
    others. `bridged` marks the samples that stand in for missing ones. An ECG is left as it is.
    """
    spectrum = spectrum_of(rows, rate_hz)
    peakiness = heartbeat.quick_peakiness(spectrum)
    edges, hiss = transients.suspects(rows, rate_hz)
    suspicions = [
        edges,
        line_noise.suspects(spectrum),
        peakiness > heartbeat.QUICK_PEAKINESS,
        sweat.suspects(spectrum, roles),
        hiss & [role == "eeg" for role in roles],
    ]
    by_row, beats = np.array(suspicions).T.tolist(), None
    removed: list[tuple[Artifact, ...]] = [()] * len(rows)
    for at in np.argsort(-peakiness, kind="stable").tolist():
        if (any(by_row[at]) or beats is not None) and roles[at] != "ecg":
            row = _Row(rows[at], spectrum.row(at), roles[at], bridged[at], beats)
            row.clean(*by_row[at])
            removed[at], beats = tuple(a for a in ARTIFACTS if a in row.removed), row.beats
    return removed


@dataclass
class _Row:
    samples: Samples
    spectrum: Spectrum
    role: Role
    bridged: NDArray[np.bool_]
    beats: heartbeat.Beats | None
    """Those of another lead that shows the heart better; else its own, once they are found."""
    removed: set[Artifact] = field(default_factory=set)

    def clean(self, edges: bool, lines: bool, beats: bool, swell: bool, hiss: bool) -> None:
        """One artifact can hide another, so a row that has changed is searched afresh."""
        removed = self.removed
        if lines and beats and line_noise.is_comb(self.spectrum):
            self._heartbeat()
        if edges:
            self._transients(only_gross=True)
        if lines or removed:
            self._tones()
        if "tone" in removed:
            edges = transients.suspects(self.samples[None], self.spectrum.rate_hz).edges[0]
            if edges:
                self._transients(only_gross=True)
        if removed and "heartbeat" not in removed:
            beats = heartbeat.quick_peakiness(self.spectrum)[0] > heartbeat.QUICK_PEAKINESS
        if (beats or self.beats is not None) and "heartbeat" not in removed:
            self._heartbeat()
        if hiss:
            self._transients(under_hiss=True)
        if edges or "heartbeat" in removed:
            self._transients()
        if sweat.suspects(self.spectrum, [self.role])[0] if removed else swell:
            if sweat.remove(self.samples, self.spectrum.rate_hz):
                removed.add("sway")

    def _transients(self, only_gross: bool = False, under_hiss: bool = False) -> None:
        rate_hz = self.spectrum.rate_hz
        spikes, pops = transients.remove(self.samples, rate_hz, self.role, only_gross, under_hiss)
        if spikes:
            self.removed.add("spikes")
        if pops:
            self.removed.add("pops")
        if spikes or pops:
            self.spectrum.renew(self.samples)

    def _heartbeat(self) -> None:
        rate_hz = self.spectrum.rate_hz
        power = 0.0 if self.beats is None else heartbeat.remove(self.samples, rate_hz, self.beats)
        if not power and (own := heartbeat.find(self.spectrum)) is not None:
            power = heartbeat.remove(self.samples, rate_hz, own)
            self.beats = own if self.beats is None else self.beats
        if power:
            self.removed.add("heartbeat")
            self.spectrum.renew(self.samples)

    def _tones(self) -> None:
        if self.bridged.any():
            self._carry_tones_over_holes()
        if line_noise.remove(self.samples, self.spectrum):
            self.removed.add("tone")

    def _carry_tones_over_holes(self) -> None:
        """A bridge breaks a tone's step, and would be left as a burst once the tone is gone."""
        for _ in range(_HOLE_PASSES):
            rest = self.samples.copy()
            if not line_noise.subtract(rest, self.spectrum):
                return
            tone = self.samples - rest
            rest[self.bridged] = np.nan
            bridge(rest)
            self.samples[:] = rest + tone
            self.spectrum.renew(self.samples)
