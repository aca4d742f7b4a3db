"""Run pytest on an emulated 64-bit ARM processor; the arguments are pytest's.

This needs Debian or Ubuntu with qemu-user, and no root. The distribution's Python for ARM and the
dependencies' ARM wheels are unpacked into the current environment's folder on the first run.
"""

import os
import shutil
import subprocess
import sys
from importlib.metadata import requires
from pathlib import Path

PROCESSOR = "neoverse-n1"  # of Graviton 2
FOLDER = Path(sys.prefix, "arm")
ROOT, PACKAGES, LAUNCHER = FOLDER / "root", FOLDER / "packages", FOLDER / "python"
TEST_TOOLS = ["hypothesis", "matplotlib", "pytest", "pytest-doctestplus", "pytest-xdist"]
TEST_TOOLS += ["h5py", "pandas", "pyarrow"]  # for the files that hold PIP weights
PLATFORMS = ["manylinux2014_aarch64", "manylinux_2_27_aarch64", "manylinux_2_28_aarch64"]


def unpack_python():
    """Give apt a state of its own, so that the machine's packages are left alone."""
    for name in ("lists", "archives"):
        (FOLDER / name / "partial").mkdir(parents=True, exist_ok=True)
    (FOLDER / "status").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures::": "arm64",
        "APT::Install-Recommends": "false",
        "Dir::State::Lists": FOLDER / "lists",
        "Dir::State::status": FOLDER / "status",
        "Dir::Cache": FOLDER,
        "Debug::NoLocking": "true",
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    subprocess.run([*apt, "update"], check=False)  # some sources may have nothing for ARM
    subprocess.run([*apt, "install", "--download-only", "python3", "libstdc++6"], check=True)
    for archive in (FOLDER / "archives").glob("*.deb"):
        subprocess.run(["dpkg", "--extract", archive, ROOT], check=True)


def install_wheels():
    version = os.readlink(ROOT / "usr/bin/python3").removeprefix("python")
    needed = [name for name in requires("astro_xi") if "extra ==" not in name]
    options = ["--quiet", "--only-binary=:all:", f"--python-version={version}"]
    options += [f"--target={PACKAGES}", *(f"--platform={name}" for name in PLATFORMS)]
    pip = [sys.executable, "-m", "pip", "install", *options, *needed, *TEST_TOOLS]
    subprocess.run(pip, check=True)


def write_launcher():
    """It passes for ``sys.executable``, so that the processes of tests are emulated too."""
    project = Path(__file__).resolve().parents[2]
    LAUNCHER.write_text(
        "#!/bin/sh\n"
        f"export PYTHONHOME='{ROOT}/usr' PYTHONPATH='{PACKAGES}:{project}'\n"
        f"export NUMBA_CPU_NAME={PROCESSOR} NUMBA_CPU_FEATURES=+neon\n"  # or it reads the host's
        f'exec qemu-aarch64 -cpu {PROCESSOR} -L \'{ROOT}\' -0 "$0" "$PYTHONHOME/bin/python3" '
        '"$@"\n'
    )
    LAUNCHER.chmod(0o755)


def main():
    if missing := [name for name in ("qemu-aarch64", "apt-get") if not shutil.which(name)]:
        sys.exit(
            f"{missing[0]} is missing. This needs Debian or Ubuntu, and its package qemu-user."
        )
    if not LAUNCHER.exists():
        unpack_python()
        install_wheels()
    write_launcher()
    os.execv(LAUNCHER, [LAUNCHER, "-m", "pytest", *sys.argv[1:]])


if __name__ == "__main__":
    main()
