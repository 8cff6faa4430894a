"""Proves that `berth record` writes the right trace for a program of known behaviour, and for vkcube."""
import csv
import json
import os
import pathlib
import shutil
import signal
import subprocess
import unittest.mock

import harness

BERTH = pathlib.Path(harness.PROGRAM[-1])
PROGRAM = BERTH.parents[1] / "tests" / "bin" / "recorded_program"
LAYER = BERTH.parents[1] / "lib" / "libVkLayer_berth_record.so"
MIB = 1 << 20


class Record(harness.Case):
    def setUp(self):
        super().setUp()
        self.trace, self.temporary = self.folder / "trace.csv", self.folder / "temporary files"
        self.temporary.mkdir()
        self.set_environment(TMPDIR=str(self.temporary))

    def set_environment(self, **variables):
        patch = unittest.mock.patch.dict(os.environ, variables)
        patch.start()
        self.addCleanup(patch.stop)

    def record(self, *program, **expected):
        result = json.loads(self.berth("record", "-o", self.trace, "--json", "--", *program, **expected))
        self.output = self.errors
        self.assertEqual(list(self.temporary.glob("berth*")) + list(self.folder.glob("*.part")), [])
        if result["allocations"]:
            replayed = self.replay(self.trace, "--device", "discrete")
            for key in ("allocations", "frames", "peak_live_bytes"):
                self.assertEqual(replayed[key], result[key], key)
        return result

    def script(self, text, **expected):
        return self.record("sh", "-c", text, PROGRAM, **expected)

    def rows(self, op=None):
        with open(self.trace, newline="", encoding="utf-8") as file:
            return [row for row in csv.DictReader(file) if op in (None, row["op"])]

    def ops(self):
        return " ".join(row["op"] + row["id"] for row in self.rows())

    def test_rows_describe_what_was_bound(self):
        result = self.record(PROGRAM, "kinds")
        keys = "name kind memory format extent mips layers samples".split()
        self.assertEqual([" ".join(row[key] for key in keys).strip() for row in self.rows("alloc")], [
            "mesh buffer device", "staging buffer upload", "results buffer readback",
            "array texture device R8G8B8A8_SRGB 128x64 5 3 1", "volume texture device R8G8B8A8_SRGB 128x64x8 1 1 1",
            "color target device R8G8B8A8_SRGB 128x64 1 1 4", "screenshot buffer readback"])
        self.assertEqual([row["size"] for row in self.rows("alloc")[:3]], ["1024", "2048", "4096"])
        for row in self.rows("alloc")[3:]:
            self.assertIn(f"{row['name']} {row['size']} {row['alignment']}\n", self.output)
        self.assertEqual(self.ops(), "alloc0 free0 alloc1 free1 alloc2 free2 frame "
                                     "alloc3 free3 alloc4 free4 alloc5 free5 alloc6 free6 frame")
        keys = "frames_from named peak_reserved_bytes driver_allocations exit_code".split()
        self.assertEqual([result[key] for key in keys], ["submissions", 7, 8 * MIB, 3, 0])

    def test_the_summary_follows_the_programs_output(self):
        text = self.berth("record", "-o", self.trace, "--", PROGRAM, "kinds")
        self.assertRegex(text, r"(?s)^array .* 7 over 2 submissions.* 8.0 MiB by the program itself.* in 3 driver")

    def test_names_stay_text(self):
        names = {b'say "hi", twice': 'say "hi", twice', b"a\nfree,0": "a\nfree,0", b"a\rb\x1b[2J": "a b [2J",
                 b"=1+1": "'=1+1", b"\t @SUM(A1)": "'@SUM(A1)", b"\xff\xc3\xa9": "\ufffd\u00e9", b'"': '"',
                 b"# no comment": "# no comment", b"x" * 40: "x" * 40, b"\xc3\xa9" * 900: "\u00e9" * 255}
        self.record(PROGRAM, "names", stdin="".join(name.hex() + "\n" for name in names).encode())
        self.assertEqual([row["name"] for row in self.rows("alloc")], list(names.values()))

    def test_threads_on_two_devices_lose_and_mix_nothing(self):
        result = self.record(PROGRAM, "threads")
        self.assertEqual((result["devices"], result["peak_reserved_bytes"]), (2, 8 * MIB))
        self.assertEqual(sorted((int(row["size"]), int(row["name"])) for row in self.rows("alloc")),
                         [(256 * number, 256 * number) for number in range(1, 8001)])
        self.assertEqual(len(self.rows("free")), 8000)

    def test_processes_at_once_share_one_trace(self):
        result = self.script('"$0" threads & "$0" threads; wait')
        self.assertEqual((result["devices"], result["allocations"], len(self.rows("free"))), (4, 16000, 16000))
        self.assertTrue(all(int(row["name"]) == int(row["size"]) for row in self.rows("alloc")))

    def test_a_process_that_has_ended_holds_no_memory(self):
        result = self.script('cd /; "$0" hold leave; "$0" hold leave')
        self.assertEqual(self.ops(), "alloc0 free0 alloc1")
        self.assertEqual((result["peak_live_bytes"], result["peak_reserved_bytes"]), (MIB, 4 * MIB))

    def test_a_process_that_still_runs_keeps_its_memory(self):
        os.mkfifo(self.folder / "pipe")
        result = self.script(f'cd "{self.folder}"; "$0" hold wait <pipe | (exec 3>pipe; read line; "$0" hold leave)')
        self.assertEqual((self.ops(), result["peak_reserved_bytes"]), ("alloc0 alloc1", 8 * MIB))

    def test_a_forked_child_is_recorded(self):
        self.assertEqual(self.record(PROGRAM, "fork", "hold", "leave")["devices"], 3)
        self.assertEqual([row["name"] for row in self.rows("alloc")], ["held", "held"])

    def test_a_game_that_outlives_its_launcher_is_recorded(self):
        result = self.script('(while kill -0 $$ 2>/dev/null; do sleep 0.05; done; "$0" kinds) &')
        self.assertEqual(result["allocations"], 7)

    def test_a_killed_program_loses_nothing(self):
        result = self.record(PROGRAM, "hold", "crash", status=(1,))
        self.assertEqual((result["signal"], result["exit_code"]), (signal.SIGKILL, None))
        self.assertIn("killed by signal 9", self.output)
        first, *others = self.rows("alloc")
        self.assertEqual(first["name"], "held")
        self.assertGreaterEqual(len(others), 2000 - 4)
        self.assertLessEqual(sum(row["name"].lstrip("0") != row["size"] for row in others), 4)

    def test_the_trace_survives_a_signal_to_berth(self):
        for send, number, status in ((os.kill, signal.SIGTERM, 1), (os.killpg, signal.SIGKILL, -signal.SIGKILL)):
            command = [BERTH, "record", "-o", self.trace, "--", PROGRAM, "hold", "wait"]
            with self.subTest(number), subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                                        stderr=subprocess.DEVNULL, start_new_session=True) as run:
                self.assertEqual(run.stdout.readline(), b"waiting\n")
                send(run.pid, number)
                run.stdout.read()
                self.assertEqual((run.wait(), self.ops()), (status, "alloc0"))
                self.trace.unlink()
                self.assertEqual(list(self.folder.rglob("*")), [self.temporary])

    def test_a_failed_program_still_has_its_trace(self):
        result = self.script('"$0" kinds; exit 5', status=(1,))
        self.assertEqual((result["exit_code"], len(self.rows("alloc"))), (5, 7))

    def test_a_full_journal_ends_the_trace_and_not_the_program(self):
        result = self.script('trap "" XFSZ; ulimit -f 2048; "$0" threads', status=(1,))
        self.assertEqual((result["cut_short"], result["exit_code"]), (True, 0))
        self.assertIn("ends early", self.output)
        self.assertIn(result["allocations"], range(1000, 8000))

    def test_recording_nothing_keeps_the_old_trace(self):
        self.write("precious")
        for program, words in (("true", "made no Vulkan device"), (PROGRAM, "bound no buffer or image")):
            self.assertEqual(self.record(program, status=(1,))["allocations"], 0)
            self.assertIn(words, self.output)
        self.assertEqual(self.trace.read_text(), "precious")

    def test_the_users_layers_stay_enabled(self):
        self.set_environment(VK_INSTANCE_LAYERS="VK_LAYER_KHRONOS_validation")
        for variables in ({}, {"VK_LAYER_PATH": "/usr/share/vulkan/explicit_layer.d"}):
            self.set_environment(**variables)
            self.assertEqual(self.record(PROGRAM, "kinds")["named"], 7)
            self.assertNotIn("VUID", self.output)
            self.script('ASAN_OPTIONS=detect_leaks=0 "$0" hold')
            self.assertIn("VUID-vkDestroyDevice-device", self.output)

    def test_an_installed_program_finds_its_layer(self):
        prefix = self.folder / 'a "prefix"'
        (prefix / "bin").mkdir(parents=True)
        (prefix / "lib" / "berth").mkdir(parents=True)
        (self.folder / "link").symlink_to(shutil.copy(BERTH, prefix / "bin"))
        with unittest.mock.patch.object(harness, "PROGRAM", [self.folder / "link"]):
            self.refused("record", "-o", self.trace, "--", PROGRAM, saying="cannot find the layer")
            shutil.copy(LAYER, prefix / "lib" / "berth")
            self.assertEqual(self.record(PROGRAM, "kinds")["allocations"], 7)

    def test_bad_usage_names_the_cause(self):
        self.assertIn("usage: berth record", self.berth("record", "--help"))
        self.refused("record", "-o", self.trace, "true", saying="needs -- and then a program")
        self.refused("record", "-o", self.trace, "--", saying="needs -- and then a program")
        self.refused("record", "--", "true", saying="needs -o")
        self.refused("record", "-o", self.trace, "game", "--", "true", saying='"game" is before --')
        self.refused("record", "-o", self.folder / "no" / "trace", "--", "true", saying="cannot write")
        self.refused("record", "-o", self.trace, "--", self.folder / "game", saying='game": No such file')
        self.assertEqual(list(self.folder.rglob("*")), [self.temporary])
        self.refused("record", "-o", self.write("x"), "--", "cat", self.trace, saying="an input too")

    def test_vkcube_is_recorded_and_replays_intact(self):
        if not (shutil.which("vkcube") and shutil.which("xvfb-run")) and os.environ.get("CI") != "true":
            self.skipTest("this needs vkcube and xvfb-run, which `scripts/setup test` installs")
        # A preloaded driver is not for the X server, and xvfb-run cannot have a space in its temporary folder.
        result = self.record("env", "-u", "LD_PRELOAD", "-u", "TMPDIR", "xvfb-run", "-a", "vkcube", "--c", "7")
        self.assertEqual((result["frames"], result["frames_from"]), (7, "presents"))
        self.assertLessEqual({("target", "device", "D16_UNORM", "500x500"), ("buffer", "upload", "", ""),
                              ("texture", "device", "R8G8B8A8_UNORM", "256x256")},
                             {(row["kind"], row["memory"], row["format"], row["extent"]) for row in self.rows("alloc")})
        self.assertEqual(len(self.rows("free")), result["allocations"])
        self.assertGreaterEqual(result["peak_reserved_bytes"], result["peak_live_bytes"])
        replayed = self.replay(self.trace, "--verify", "--validate")
        self.assertEqual(replayed["verified"] + replayed["unverified"], result["allocations"])


harness.main()
