"""The signals that stop the daemon."""

import signal


def stop_signals() -> list[signal.Signals]:
    """On Windows, Ctrl-Break is the one signal that a parent or a service wrapper can aim at a
    process. A hang-up that is being ignored, as under nohup, stays so."""
    names = ["SIGINT", "SIGTERM", "SIGBREAK"]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        names.append("SIGHUP")
    return [getattr(signal, name) for name in names if hasattr(signal, name)]
