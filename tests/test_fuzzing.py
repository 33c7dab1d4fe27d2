import subprocess
import sys

import pytest

from tests.samples import sampled


@pytest.mark.parametrize(
    ("target", "rounds"), [("spec", 1_000), ("rules", 1_000), ("messages", 3_000), ("files", 2_000)]
)
@sampled("percent", 15, 100)
def test_damaged_input_yields_only_documented_errors(target, rounds, percent):
    rounds = rounds * percent // 100
    done = subprocess.run([sys.executable, "-m", "tests.fuzzing", target, str(rounds)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert rounds / 50 < int(done.stdout) < rounds, "the inputs must reach both acceptance and refusal"
