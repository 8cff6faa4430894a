"""berth-window presents on a virtual display, with synchronization validation silent."""
import json
import os
import pathlib
import shutil
import subprocess
import sys

import harness

WINDOW = pathlib.Path(harness.PROGRAM[-1]).with_name("berth-window")
FIRST_SIZE, SECOND_SIZE = 640 * 360, 500 * 450


class Window(harness.Case):
    def window(self, *arguments, status=0, display=True):
        environment = {name: value for name, value in os.environ.items() if not name.endswith("DISPLAY")}
        # A preloaded driver is for the example, and not for the X server.
        command = ["env", "LD_PRELOAD=" + environment.pop("LD_PRELOAD", ""), WINDOW, *arguments]
        done = subprocess.run(["xvfb-run", "-a", *command] if display else command, env=environment, text=True,
                              capture_output=True, timeout=200)
        self.errors = done.stderr
        self.assertEqual(done.returncode, status, done.stdout + self.errors)
        return done.stdout

    def test_frames_are_right_before_and_after_a_resize(self):
        result = json.loads(self.window("--frames", "24", "--resize", "--validate", "--json"))
        self.assertEqual(result, dict(frames=24, swap_chains=2, width=500, height=450, wrong_pixels=0, messages=0,
                                      checked_pixels=FIRST_SIZE + 2 * SECOND_SIZE))

    def test_a_window_that_keeps_its_size_keeps_its_swap_chain(self):
        text = self.window("--frames", "8")
        self.assertIn("swap chains: 1, the last 640 x 360", text)
        self.assertIn(f"pixels checked: {2 * FIRST_SIZE}, wrong: 0", text)

    def test_help_needs_no_display(self):
        self.assertIn("--resize", self.window("--help", display=False))

    def test_no_display_is_explained(self):
        self.assertEqual(self.window("--frames", "1", status=1, display=False), "")
        self.assertIn("there is no display", self.errors)

    def test_bad_usage_names_the_option(self):
        for line in "--frames", "--frames 0", "--frames -1", "--frames 3x", "--resize", "--size":
            with self.subTest(line):
                self.assertEqual(self.window(*line.split(), status=2, display=False), "")
                self.assertIn(f"berth-window: {line.split()[0]} ", self.errors)


if __name__ == "__main__":
    if not WINDOW.exists() or not shutil.which("xvfb-run"):
        print("skipped: this needs GLFW and xvfb-run, which `scripts/setup test` installs")
        sys.exit(1 if os.environ.get("CI") == "true" else 77)
    harness.main()
