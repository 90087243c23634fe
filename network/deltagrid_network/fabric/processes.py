"""Programs that run in the background, and that a later command can find and stop."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

__all__ = ["Process", "stop_all"]

_GRACE_S = 10

_children: dict[int, subprocess.Popen[bytes]] = {}


def _started_at(pid: int) -> str | None:
    """When a process started, or None if it is not running.

    This tells a process from a later one that was given the same id.
    """
    if (child := _children.get(pid)) and child.poll() is not None:
        del _children[pid]
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return None
    return None if state == "Z" else f"{boot}/{fields[18]}"


class Process:
    """A background program, with a log and a file that holds its process id.

    `command` may be a function, so that a program can be stopped without finding its file.
    """

    def __init__(
        self,
        stem: Path,
        command: Sequence[object] | Callable[[], Sequence[object]],
        environment: Mapping[str, str],
    ) -> None:
        self.log_path = stem.with_suffix(".log")
        self._pid_path = stem.with_suffix(".pid")
        self._command = command
        self._environment = environment

    @property
    def pid(self) -> int | None:
        """The process id, or None if the program is not running."""
        try:
            pid, started_at = self._pid_path.read_text().split()
            return int(pid) if _started_at(int(pid)) == started_at else None
        except (OSError, ValueError):
            return None

    def start(self) -> None:
        if self.pid:
            return
        command = self._command() if callable(self._command) else self._command
        self.log_path.parent.mkdir(parents=True, exist_ok=True)
        with self.log_path.open("ab") as log:
            child = subprocess.Popen(
                [str(part) for part in command],
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        _children[child.pid] = child
        self._pid_path.write_text(f"{child.pid} {_started_at(child.pid)}")

    def send(self, signal_number: int) -> None:
        if pid := self.pid:
            with suppress(ProcessLookupError):
                os.kill(pid, signal_number)

    def last_words(self) -> str:
        lines = self.log_path.read_text(errors="replace").strip().splitlines() or [""]
        grave = [line for line in lines[-60:] if "panic" in line.lower() or "FATA" in line]
        return (grave or lines[-1:])[0]


def stop_all(processes: Iterable[Process]) -> None:
    running = list(processes)
    for signal_number in (signal.SIGTERM, signal.SIGKILL):
        deadline_s = time.monotonic() + _GRACE_S
        for process in running:
            process.send(signal_number)
        while (running := [p for p in running if p.pid]) and time.monotonic() < deadline_s:
            time.sleep(0.05)
