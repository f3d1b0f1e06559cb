"""Run a command in the project's environment, and build that environment first if need be.

    python3 workflows/with_env.py batchprice --help

It needs Python alone. The environment is `.venv` in the checkout: uv, then batchprice with every
extra and the development tools, at the versions in `workflows/constraints.txt`.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CONSTRAINTS = Path("workflows", "constraints.txt")
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def build_environment() -> None:
    """Install what is missing. The stamp is written last, so a broken install is done again."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + (ROOT / CONSTRAINTS).read_bytes()
    digest = hashlib.sha256(recipe).hexdigest()
    stamp = ENVIRONMENT / "installed"
    if stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing batchprice into {ENVIRONMENT}", file=sys.stderr)
    python = str(PROGRAMS / "python")
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    install = ["pip", "install", "--quiet"]
    project = ["-c", str(CONSTRAINTS), "-e", ".[all]", "--group", "dev"]
    for step in ([*install, "--disable-pip-version-check", "uv"], ["uv", *install, *project]):
        subprocess.run([python, "-m", *step], cwd=ROOT, check=True, stdout=sys.stderr)
    stamp.write_text(digest)


def main(command: list[str]) -> int:
    if not command:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036 - this script runs before any version check
        sys.exit("batchprice needs Python 3.11 or later. Run this script with a newer Python.")
    os.environ["VIRTUAL_ENV"] = str(ENVIRONMENT)
    os.environ["PATH"] = f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"
    # Without cached bytecode, every process takes three times as long to import Dask and pandas.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    try:
        build_environment()
    except subprocess.CalledProcessError:
        sys.exit("The install failed for the reason above. Mend that, and run this command again.")
    program = shutil.which(command[0])
    if program is None:
        sys.exit(f"There is no program named {command[0]!r}. Try batchprice, python or pytest.")
    if os.name != "nt":  # Become the program, so that signals reach it.
        os.execv(program, [program, *command[1:]])
    return subprocess.call([program, *command[1:]])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
