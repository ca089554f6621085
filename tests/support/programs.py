"""Running a Python program of a user's, in a process of its own."""

import subprocess
import sys
import textwrap

from support.command import TIMEOUT


def start_program(source, *arguments, **options):
    command = [sys.executable, "-c", textwrap.dedent(source), *map(str, arguments)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(command, text=True, **pipes | options)


def run_program(source, *arguments, status=0, timeout=TIMEOUT, **options):
    with start_program(source, *arguments, **options) as process:
        try:
            output, notices = process.communicate(timeout=timeout)
        finally:
            process.kill()
    assert process.returncode == status, notices
    return subprocess.CompletedProcess(source, status, output, notices)
