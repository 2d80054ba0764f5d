"""The recipe for a file format in docs/development.md works as written: one new file, and its entry in a list."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture
def checkout(tmp_path):
    for folder in ("dsel", "backends"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return tmp_path


def follow_recipe(checkout, heading, before_line):
    """Save the section's module under the name that it gives, and add its import and its entry to the registry."""
    page = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    section = page.split(f"## {heading}\n")[1].split("\n## ")[0]
    module, addition = re.findall(r"```(?:python|text)\n(.*?)```", section, re.DOTALL)
    module_path, list_path = re.findall(r"`(dsel/\S+\.py)`", section)
    import_line, entry = addition.splitlines(keepends=True)

    (checkout / module_path).write_text(module, encoding="utf-8")
    lines = (checkout / list_path).read_text(encoding="utf-8").splitlines(keepends=True)
    position = next(number for number, text in enumerate(lines) if before_line(text))
    lines.insert(position, entry)
    lines.insert(lines.index("import re\n"), import_line)
    (checkout / list_path).write_text("".join(lines), encoding="utf-8")


def run_python(checkout, *arguments):
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=checkout, env=environment, text=True, capture_output=True, check=False)


def test_adding_a_file_format(checkout):
    table = {"noise": [0, 0, 1, 1] * 10, "smoker": ["no", "yes"] * 20, "ill": ["no", "yes"] * 20}
    (checkout / "table.json").write_text(json.dumps(table))
    command = ("-m", "dsel", "select", "table.json", "--target", "ill")
    assert run_python(checkout, *command).returncode == 2

    follow_recipe(checkout, "Adding a file format", before_line=lambda text: '"ARFF"' in text)
    assert "Selected: smoker" in run_python(checkout, *command).stdout
