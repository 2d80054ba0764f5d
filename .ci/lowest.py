"""Print the lowest declared version of each dependency, for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["all"], *extras["cuda12"]):
    print(requirement.replace(">=", "==").replace("[ctk]", ""))  # the toolkit is of no use without a GPU
