"""Unit text to microvolts."""

import re
import unicodedata

_FACTORS = {
    **dict.fromkeys(("uv", "microv", "microvolt", "mikrovolt", "uvolt", "muv", "mcv"), 1.0),
    **dict.fromkeys(("mv", "millivolt", "mvolt"), 1e3),
    **dict.fromkeys(("v", "volt"), 1e6),
    **dict.fromkeys(("nv", "nanovolt"), 1e-3),
    # mne-lsl gives the unit as a power of ten of volts.
    **{str(power): 10.0 ** (6 + power) for power in (0, -3, -6, -9)},
}
# The micro sign as Greek mu, and as UTF-8, Shift JIS and code page 437 read as Latin-1.
_MICRO = re.compile("âμ|î1⁄4|\x83ê|æ|μ|\ufffd|\\?")


def microvolts_per_unit(unit: str) -> float | None:
    """The factor to µV, or None where the text is not a voltage."""
    text = _MICRO.sub("u", unicodedata.normalize("NFKC", unit).lower())
    return _FACTORS.get(re.sub(r"[\s\[\]()]|s$", "", text.strip()))


def amplitude_correction(amplitude_uv: float) -> float:
    """The factor that repairs a mix-up of volts and µV; 1 where the amplitude is believable."""
    if 0 < amplitude_uv < 2e-3:
        return 1e6
    return 1e-6 if amplitude_uv > 5e5 else 1.0
