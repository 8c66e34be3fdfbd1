"""Print pip's constraints for the lowest versions that pyproject.toml declares."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirements in (project["dependencies"], *extras.values()):
    print(*(text.replace(">=", "==") for text in requirements if ">=" in text), sep="\n")
