"""Makes one night look like a night from another rig or another sleeper.

Gain and polarity are not varied: the default features cannot see either.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from streamstage.signals.channels import Role
from streamstage.training.data.artifacts import FAMILIES, Added, Draw, corrupt
from streamstage.training.recipe import Augmentation

Random = np.random.Generator
_MILD = 0.8  # the largest added artifact, over the signal


def _typical(signal: Tensor) -> Tensor:
    """Each channel's usual sample-to-sample change, a measure that slow waves hardly move."""
    return signal[::4].diff(dim=-1).abs().mean(-1).median(0).values + 1e-20


def mix_leads(
    signal: Tensor, usable: Tensor, roles: tuple[Role, ...], chance: float, rng: Random
) -> Tensor:
    """At random, mix the EEG and EOG of (epochs, channels, samples), as another montage would."""
    eeg, eog = ([at for at, role in enumerate(roles) if role == kind] for kind in ("eeg", "eog"))
    mixing = np.eye(len(roles))
    for channel in eeg:
        if rng.random() < chance:
            weights = rng.normal(size=len(eeg))
            mixing[channel, eeg] = weights / np.linalg.norm(weights)
            mixing[channel, eog] = rng.normal(0, 0.25, len(eog))
    for channel in eog:
        if eeg and rng.random() < chance / 2:
            mixing[channel, rng.choice(eeg)] = rng.normal(0, 0.3)
    size = _typical(signal)
    return (
        torch.tensor(mixing, dtype=torch.float32)
        * (size[:, None] / size)
        @ (signal * usable[..., None])
    )


def distort(signal: Tensor, rate_hz: float, settings: Augmentation, rng: Random) -> Tensor:
    """Equalise, change speed, shift in time and add noise to (epochs, channels, samples)."""
    _, channels, size = signal.shape
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    knots_hz = np.array([0, 0.5, 1.5, 4, 7, 10, 20, 50])
    gains = []
    for _ in range(channels):
        steps_db = rng.normal(0, settings.equaliser_db * rng.uniform(0, 1), len(knots_hz))
        gains.append(10 ** (np.interp(hz, knots_hz, steps_db.cumsum()) / 20))
    spectrum = (
        torch.view_as_real(torch.fft.rfft(signal))
        * torch.tensor(np.array(gains), dtype=torch.float32)[..., None]
    )
    # Lengths in steps of 16 keep the FFT fast.
    length = size + 16 * round(size * rng.uniform(-settings.stretch, settings.stretch) / 16)
    changed: Tensor = torch.fft.irfft(torch.view_as_complex(spectrum), length)
    # The window's ends are both at zero, so wrapping round is seamless, and it is only context.
    shift = rng.integers(0, round(settings.shift_s * rate_hz) + 1)
    changed = changed.index_select(-1, (torch.arange(size) + length - size - int(shift)) % length)
    for channel, typical in enumerate(_typical(changed)):
        if settings.noise and rng.random() < 0.5:
            pool = torch.from_numpy(rng.standard_normal(size + 8192, dtype=np.float32)).unfold(
                0, size, 1
            )
            noise = pool[torch.from_numpy(rng.integers(0, len(pool), len(changed)))]
            changed[:, channel].add_(noise, alpha=float(typical) * rng.uniform(0, settings.noise))
    return changed


def add_mild_artifacts(
    signal: Tensor, rate_hz: float, chance: float, families: Sequence[str], rng: Random
) -> Tensor:
    """In place, to some channels of (epochs, channels, samples). Worse artifacts are left to a
    two-view network's full-band view."""
    names = [name for name in families if isinstance(FAMILIES[name], Added)]
    for channel in signal.unbind(1) if chance and names else ():
        if rng.random() < chance:
            draw = Draw((len(channel), channel.shape[1]), rate_hz, rng)
            channel[:] = torch.from_numpy(corrupt(draw, channel.numpy(), names, _MILD).epochs)
    return signal


def match_level(donor: Tensor, donor_reference: Tensor, host_reference: Tensor) -> Tensor:
    """Scale a donor's (epochs, samples) so that one stage is equally large in both sleepers."""
    return donor * (_typical(host_reference[:, None]) / _typical(donor_reference[:, None]))


def channel_subsets(usable: Tensor, roles: tuple[Role, ...], rng: Random) -> Tensor:
    """Three masks for each of (sequences, epochs, channels): nearly all, about half, and one."""
    count = len(usable)
    present = usable.any(1).numpy()
    odds = np.array(
        [0.1 if role == "emg" else 1.5 if at == 0 else 1 for at, role in enumerate(roles)]
    )
    masks = []
    for keep in (0.95, 0.5, 0.0):
        mask = (rng.random(present.shape) < keep) & present
        lone = (rng.gumbel(size=present.shape) + np.log(odds) - 1e3 * ~present).argmax(1)
        mask[np.arange(count), lone] |= ~mask.any(1)
        masks.append(usable & torch.from_numpy(mask)[:, None])
    return torch.cat(masks)
