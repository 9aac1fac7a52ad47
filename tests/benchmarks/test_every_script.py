"""A script that no test runs breaks in silence."""

import re
from pathlib import Path

import benchmarks


def test_every_script_has_a_smoke_test():
    files = Path(benchmarks.__file__).parent.glob("*.py")
    scripts = {path.stem for path in files if '__name__ == "__main__"' in path.read_text()}
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("test_*.py"))
    assert "race" in scripts
    untested = scripts - set(re.findall(r"(\w+)\.main\(", tests))
    assert not untested
