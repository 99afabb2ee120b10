"""Is there a GPU? The driver is asked first, since importing torch takes seconds."""

import ctypes
import platform

from streamstage.errors import UserError, require_torch

_CUDA_DRIVERS = {"Linux": "libcuda.so.1", "Windows": "nvcuda.dll"}
_CUDA_SUCCESS = 0


def likely_gpu() -> str | None:
    """`cuda`, `mps` or None, without torch."""
    system = platform.system()
    if system == "Darwin":
        return "mps" if platform.machine() == "arm64" else None
    try:
        driver, count = ctypes.CDLL(_CUDA_DRIVERS[system]), ctypes.c_int()
        if driver.cuInit(0) == _CUDA_SUCCESS:
            driver.cuDeviceGetCount(ctypes.byref(count))
    except (KeyError, OSError, AttributeError):
        return None
    return "cuda" if count.value else None


def require_gpu(name: str) -> None:
    """Raise UserError unless torch has this device."""
    if name in ("cuda", "mps"):
        require_torch(f"--device {name}")
        from streamstage.staging.torch_runtime import has_device

        if has_device(name):
            return
    raise UserError(f"there is no {name!r} device on this machine; use --device cpu or auto")


def training_device(name: str) -> str:
    """Resolves `auto` to a GPU if there is one, and checks any other name."""
    if name == "auto":
        from streamstage.staging.torch_runtime import has_device

        return next(filter(has_device, ("cuda", "mps")), "cpu")
    if name != "cpu":
        require_gpu(name)
    return name
