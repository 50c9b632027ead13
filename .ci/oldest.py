"""Print the oldest release of each dependency that pyproject.toml allows, as requirements for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = (project["optional-dependencies"][extra] for extra in ("slurm", "s3", "dashboard"))
for requirement in (item for group in (project["dependencies"], *extras) for item in group):
    name, oldest = re.fullmatch(r"(.+)>=([\d.]+)(?:,<.*)?", requirement).groups()
    print(f"{name}=={oldest}")
