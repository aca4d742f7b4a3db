"""Install a wheel, an sdist and the git URL outside the checkout, and run the demo from each.

The last is also run as a read-only install. ``tox -e install`` runs this file.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]


def run(*command, **options):
    return subprocess.run([*map(str, command)], check=True, text=True, **options)


def demo(environment, **options):
    output = run(
        environment / "bin/astro-xi",
        "demo",
        cwd=environment.parent,
        stdout=subprocess.PIPE,
        **options,
    ).stdout
    (verdict,) = (line for line in output.splitlines() if line.startswith("chi2"))
    assert float(verdict.split()[2]) < 50, output
    return verdict


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(sys.executable, "-m", "build", "--outdir", folder, PROJECT, stdout=subprocess.DEVNULL)
        sources = {"wheel": next(folder.glob("*.whl")), "sdist": next(folder.glob("*.tar.gz"))}
        for kind, source in (sources | {"git": f"git+{PROJECT.as_uri()}"}).items():
            environment = folder / kind
            run(sys.executable, "-m", "venv", environment)
            run(environment / "bin/pip", "install", "--quiet", "--no-compile", source)
            print(kind, demo(environment), flush=True)

        for cached in environment.rglob("*.nb[ic]"):
            cached.unlink()
        for path in (folder, *environment.rglob("*"), environment):
            if not path.is_symlink():
                path.chmod(path.stat().st_mode & ~0o222 | 0o055)
        nobody = (
            {"user": 65534} if os.geteuid() == 0 and _is_open_to_all(Path(sys.base_prefix)) else {}
        )
        print("read-only", demo(environment, env=os.environ | {"HOME": str(folder)}, **nobody))
        folder.chmod(0o700)


def _is_open_to_all(path):
    return all(folder.stat().st_mode & 0o001 for folder in (path, *path.parents))


if __name__ == "__main__":
    main()
