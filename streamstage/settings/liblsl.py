"""Import pylsl from here, so that a missing liblsl is one line with the fix.

pylsl's wheel holds no liblsl for Linux on Arm, or with a glibc before 2.35. mne-lsl's does.
"""

import importlib
import logging
import os
from importlib.util import find_spec
from pathlib import Path

from streamstage.errors import UserError
from streamstage.settings.confinement import confine

_NOT_LOADED = (RuntimeError, OSError, AttributeError)  # none found; a wrong file; another library


def _loads() -> bool:
    try:
        importlib.import_module("pylsl")
    except _NOT_LOADED:
        return False
    return True


def _borrow_from_mne_lsl() -> bool:
    if os.environ.get("PYLSL_LIB"):
        return False
    spec = find_spec("mne_lsl")  # without importing it, which would need all of MNE
    for path in Path(spec.origin).parent.glob("lsl/lib/*lsl*") if spec and spec.origin else ():
        os.environ["PYLSL_LIB"] = str(path)
        if _loads():
            return True
    return False


def _refusal() -> UserError:
    fix = "pip install --no-deps mne-lsl"
    if named := os.environ.get("PYLSL_LIB"):
        return UserError(
            f"PYLSL_LIB names {named}, which is not a liblsl that loads here; correct it, "
            f"or unset it and run: {fix}"
        )
    return UserError(
        f"pylsl has no liblsl for this system; get one with: {fix} "
        "(or set PYLSL_LIB to the path of a liblsl of your own)"
    )


if _loads() or _borrow_from_mne_lsl():
    import pylsl
    from pylsl.util import InternalError, LostError
    from pylsl.util import TimeoutError as LslTimeoutError
else:
    raise _refusal()

__all__ = ["UNREACHABLE", "SafeOutlet", "pylsl"]

UNREACHABLE = (LostError, LslTimeoutError, InternalError)
"""What a call raises when the outlet has gone."""


class SafeOutlet(pylsl.StreamOutlet):  # type: ignore[misc]
    """liblsl can crash in destroying an outlet whose samples are still on their way, however long
    ago they were pushed. So an outlet with consumers is left for the end of the process to close.
    """

    obj = None
    stays_local = False
    """Set for the process where LSL's scope is this machine alone."""

    def __init__(self, info: pylsl.StreamInfo, max_buffered: int = 360) -> None:
        super().__init__(info, max_buffered=max_buffered)
        if self.stays_local and not confine(self.get_info().as_xml()):
            logging.getLogger(__name__).warning(
                "this system cannot keep the outlet %r off the network; block TCP and UDP ports "
                "16571 to 16604 in its firewall",
                info.name(),
            )

    def close(self) -> None:
        """Consumers or not. Only for an outlet whose samples have all been taken."""
        if self.obj:
            super().__del__()
            self.obj = None

    def __del__(self) -> None:
        if self.obj and not self.have_consumers():
            self.close()
