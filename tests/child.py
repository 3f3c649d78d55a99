"""Run Python in another process."""

import os
import subprocess
import sys
import textwrap

from tests.models import ROOT


def start(*arguments, root=ROOT, env=None, **options):
    environment = {**os.environ, "PYTHONPATH": str(root), **(env or {})}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": root, **options}
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)], env=environment, text=True, **options
    )


def finish(process):
    """The output of a process that must succeed."""
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out


def run(code, **options):
    return finish(start("-c", textwrap.dedent(code), **options))
