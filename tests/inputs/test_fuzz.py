"""A short run of the fuzzer. `python do bench fuzz` makes a long one."""

from tests.inputs.fuzz.running import run_fuzzer


def test_no_parser_leaves_its_bounds_or_differs_from_its_library():
    result = run_fuzzer(0, 40, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr[-5000:]
    assert result.stdout.count(" inputs\n") == 8
