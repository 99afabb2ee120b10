"""Runs a command in a fork of this process, which backups it ten seconds of importing torch."""

import importlib
import logging
import os
import signal
import subprocess
import sys
import tempfile
import traceback
import warnings

from streamstage.cli.main import main

SLOW_TO_IMPORT = ("torch", "torch._dynamo", "torch.onnx", "skops.io", "imblearn")


def _be_the_command(arguments, outputs, timeout_s):
    status = 1
    try:
        signal.alarm(timeout_s)
        warnings.resetwarnings()
        warnings.simplefilter("ignore", DeprecationWarning)
        logging.getLogger().handlers.clear()
        sys.argv, (sys.stdout, sys.stderr) = ["streamstage", *arguments], outputs
        main()
    except SystemExit as stop:
        status = stop.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        for output in outputs:
            output.flush()
        os._exit(status)


def run_forked(arguments, timeout_s):
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            for name in SLOW_TO_IMPORT:
                importlib.import_module(name)
            child = os.fork()
        if not child:
            _be_the_command(arguments, (stdout, stderr), timeout_s)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(arguments, status, stdout.read(), stderr.read())
