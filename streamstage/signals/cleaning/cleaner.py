"""Looks for every disturbance in all rows at once, and removes each only where it is found."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Final, Literal

import numpy as np
from numpy.typing import NDArray

from streamstage.signals.channels import Role, Samples
from streamstage.signals.cleaning import gliding, heartbeat, sway, switched, tones, transients
from streamstage.signals.cleaning.spectrum import Spectrum, spectrum_of
from streamstage.signals.cleaning.tones import Tone
from streamstage.signals.quality import bridge

Disturbance = Literal["tone", "sway", "spikes", "pops", "heartbeat"]
DISTURBANCES: Final[tuple[Disturbance, ...]] = ("tone", "sway", "spikes", "pops", "heartbeat")
_HOLE_PASSES = 4  # each leaves of a tone the share of the window that is missing


@dataclass
class Removed:
    """What was taken out of one row. Powers are variances, in the row's own unit."""

    tones: list[Tone] = field(default_factory=list)
    tones_remain: bool = False
    sway_power: float = 0.0
    spikes: int = 0
    pops: int = 0
    heartbeat_power: float = 0.0
    power_with_sway: Samples | None = None
    """The row's spectrum just before its sway was removed."""

    @property
    def names(self) -> tuple[Disturbance, ...]:
        found = (self.tones, self.sway_power, self.spikes, self.pops, self.heartbeat_power)
        return tuple(compress(DISTURBANCES, found))


def clean(
    rows: Samples,
    rate_hz: float,
    roles: Sequence[Role],
    bridged: NDArray[np.bool_],
    heads: Sequence[int] = (),
) -> tuple[list[Removed], Spectrum]:
    """Clean finite (rows, samples) of 30 s or more in place. The spectrum is of what is left.

    `bridged` marks the samples that stand in for missing ones. Rows with one number in `heads`
    are of one sleeper and minute, and so of one heart. An ECG is left as it is.
    """
    spectrum = spectrum_of(rows, rate_hz)
    peakiness = heartbeat.quick_peakiness(spectrum)
    edges, hiss = transients.suspects(rows, rate_hz)
    suspicions = [
        edges,
        tones.suspects(spectrum),
        gliding.suspects(spectrum),
        peakiness > heartbeat.QUICK_PEAKINESS,
        sway.suspects(spectrum, roles),
        hiss & [role == "eeg" for role in roles],
    ]
    removed, by_row = [Removed() for _ in roles], np.array(suspicions).T.tolist()
    hearts: dict[int, heartbeat.Beats | None] = {}
    for at in np.argsort(-peakiness, kind="stable").tolist():
        head = heads[at] if heads else at
        beats = hearts.get(head)
        if (any(by_row[at]) or beats is not None) and roles[at] != "ecg":
            row = _Row(rows[at], spectrum.row(at), roles[at], bridged[at], removed[at], beats)
            row.clean(*by_row[at])
            hearts[head] = row.beats
    return removed, spectrum


@dataclass
class _Row:
    samples: Samples
    spectrum: Spectrum
    role: Role
    bridged: NDArray[np.bool_]
    removed: Removed
    beats: heartbeat.Beats | None
    """Those of another lead that shows the heart better; else its own, once they are found."""

    def clean(
        self, edges: bool, lines: bool, hump: bool, beats: bool, swell: bool, hiss: bool
    ) -> None:
        """One disturbance can hide another, so a row that has changed is searched afresh."""
        removed = self.removed
        if lines and beats and tones.is_comb(self.spectrum):
            self._heartbeat()
        if edges:
            self._transients(only_gross=True)
        if lines or removed.names:
            self._tones()
        if gliding.suspects(self.spectrum)[0] if removed.names else hump:
            removed.tones += gliding.remove(self.samples, self.spectrum)
        if removed.tones:
            edges = transients.suspects(self.samples[None], self.spectrum.rate_hz).edges[0]
            if edges:
                self._transients(only_gross=True)
        if removed.names and not removed.heartbeat_power:
            beats = heartbeat.quick_peakiness(self.spectrum)[0] > heartbeat.QUICK_PEAKINESS
        if (beats or self.beats is not None) and not removed.heartbeat_power:
            self._heartbeat()
        if hiss:
            self._transients(under_hiss=True)
        if edges or removed.heartbeat_power:
            self._transients()
        if sway.suspects(self.spectrum, [self.role])[0] if removed.names else swell:
            removed.power_with_sway = self.spectrum.power[0].copy()
            removed.sway_power = sway.remove(self.samples, self.spectrum.rate_hz)
            self.spectrum.renew(self.samples)

    def _transients(self, only_gross: bool = False, under_hiss: bool = False) -> None:
        rate_hz = self.spectrum.rate_hz
        spikes, pops = transients.remove(self.samples, rate_hz, self.role, only_gross, under_hiss)
        if spikes or pops:
            self.removed.spikes += spikes
            self.removed.pops += pops
            self.spectrum.renew(self.samples)

    def _heartbeat(self) -> None:
        rate_hz = self.spectrum.rate_hz
        power = 0.0 if self.beats is None else heartbeat.remove(self.samples, rate_hz, self.beats)
        if not power and (own := heartbeat.find(self.spectrum)) is not None:
            power = heartbeat.remove(self.samples, rate_hz, own)
            self.beats = own if self.beats is None else self.beats
        if power:
            self.removed.heartbeat_power = power
            self.spectrum.renew(self.samples)

    def _tones(self) -> None:
        if self.bridged.any():
            self._carry_tones_over_holes()
        self.removed.tones = switched.remove(self.samples, self.spectrum)
        self.removed.tones += tones.remove(self.samples, self.spectrum)
        self.removed.tones_remain = len(self.removed.tones) > 2 and tones.remain(self.spectrum)

    def _carry_tones_over_holes(self) -> None:
        """A bridge breaks a tone's step, and would be left as a burst once the tone is gone."""
        for _ in range(_HOLE_PASSES):
            rest = self.samples.copy()
            if not tones.subtract(rest, self.spectrum):
                return
            tone = self.samples - rest
            rest[self.bridged] = np.nan
            bridge(rest)
            self.samples[:] = rest + tone
            self.spectrum.renew(self.samples)
