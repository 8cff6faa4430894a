"""Proves that a long replay shows progress, and that its memory does not grow with the length of the trace."""
import os
import pathlib
import re
import subprocess

import harness

REPLAY = [*harness.PROGRAM, "replay", "--backend", "sim"]


def churn(first: int, frames: int) -> bytes:
    return "".join(f"alloc,{number},{256 + number % 999},16,buffer,device\nframe,,,,,\nfree,{number},,,,\n"
                   for number in range(first, first + frames)).encode()


def peak_kib(process: int) -> int:
    return int(re.findall(r"VmHWM:\s*(\d+)", pathlib.Path(f"/proc/{process}/status").read_text())[0])


class LongRuns(harness.Case):
    def test_progress_shows_on_a_terminal_and_is_wiped(self) -> None:
        trace = self.write(harness.HEADER.encode() + churn(0, 1000))
        self.assertEqual(self.replay(trace, "--backend", "sim")["frames"], 1000)
        self.assertEqual(self.errors, "")
        screen, terminal = os.openpty()
        done = subprocess.run([*REPLAY, trace], stdout=subprocess.PIPE, stderr=terminal, check=True, timeout=500)
        os.close(terminal)
        shown = os.read(screen, 4096).decode()
        os.close(screen)
        self.assertRegex(shown, r"^\rline 1025, frame 341, .* live[^\n]*\r +\r$")
        self.assertNotIn(b"\r", done.stdout)

    def test_ten_times_the_lines_take_no_more_memory_even_with_a_report(self) -> None:
        environment = {**os.environ, "ASAN_OPTIONS": "quarantine_size_mb=0"}
        with subprocess.Popen([*REPLAY, "-", "--report", self.folder / "page.html"], stdin=subprocess.PIPE,
                              stdout=subprocess.DEVNULL, env=environment) as running:
            assert running.stdin
            running.stdin.write(harness.HEADER.encode() + churn(0, 30_000))
            early = peak_kib(running.pid)
            running.stdin.write(churn(30_000, 270_000))
            late = peak_kib(running.pid)
        self.assertEqual(running.returncode, 0)
        self.assertLess(late - early, 1024)


harness.main()
