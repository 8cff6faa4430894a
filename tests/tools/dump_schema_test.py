"""Proves that Berth's dumps follow the schema of VMA and D3D12MA, and that VMA's sample dump is read whole."""
import json

import harness
import reports

harness.need_shared()
import jsonschema  # noqa: E402

VALIDATOR = jsonschema.Draft202012Validator(json.loads((reports.DUMPS / "GpuMemDump.schema.json").read_text()))


class Schema(reports.Case):
    def test_dumps_are_valid_on_both_apis_with_and_without_pools(self) -> None:
        for arguments in (["--device", "discrete"], ["--device", "mobile", "--pools", "gpu-driven"],
                          ["--device", "d3d12-tier1", "--pools", "sectioned"], ["--device", "rebar", "--verify"]):
            with self.subTest(arguments):
                trace = harness.GAMES[0] if "--verify" not in arguments else self.write(reports.awkward_trace())
                dump = self.dump(trace, *arguments)
                self.assertEqual([error.message for error in VALIDATOR.iter_errors(dump)], [])

    def test_an_empty_dump_is_valid_and_a_changed_one_is_not(self) -> None:
        dump = self.dump(self.write(harness.HEADER), "--backend", "sim")
        self.assertTrue(VALIDATOR.is_valid(dump))
        self.assertFalse(VALIDATOR.is_valid({**dump, "Berth": {}}))

    def test_the_sample_of_vma_is_read_whole(self) -> None:
        path = reports.DUMPS / "Sample.json"
        sample = json.loads(path.read_bytes())
        data = reports.data_of(self.page("report", path))
        self.assertEqual(sorted(data["names"]), sorted(each.get("Name", "") for each in reports.allocations_of(sample)))
        self.assertEqual(sum(each[2] for each in data["resources"]), sample["Total"]["AllocationBytes"])
        self.assertEqual(sum(block["size"] for block in data["dump"]["blocks"]), sample["Total"]["BlockBytes"])


harness.main()
