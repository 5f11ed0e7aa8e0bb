"""Builds the guest's disk and an aarch64 root, from this machine's own Debian release and package sources.

Both are cached under a hash of what goes into them. Neither holds pvedge, only its libraries.
"""

import hashlib
import inspect
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

from tests.harness import ROOT

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pvedge-vm")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
LIBRARIES = PROJECT["project"]["dependencies"]
AGENT = Path(__file__).with_name("agent.sh")
PYTHON = "/usr/bin/python3"  # the same version as the guest's, so its bytecode is good there

# The cloud kernel has NVMe and ext4 built in, so it boots with no initrd.
PACKAGES = "systemd,systemd-sysv,udev,dbus,linux-image-cloud-amd64,python3-venv,sudo,curl,procps"
FILES = {
    "etc/hostname": "gateway\n",
    "etc/hosts": "127.0.0.1 localhost gateway\n",
    "etc/apt/sources.list": "deb [trusted=yes] file:/srv/debs ./\n",
    "etc/pip.conf": "[global]\nno-index = true\nfind-links = /srv/wheels\ncompile = false\n",
    "etc/systemd/system/agent.service": (
        "[Unit]\nDefaultDependencies=no\nAfter=basic.target\n"
        "[Service]\nExecStart=/bin/sh -c 'exec /srv/agent.sh </dev/ttyS1 >/dev/ttyS1'\n"
        "[Install]\nWantedBy=multi-user.target\n"
    ),
}


def run(*command, **options):
    subprocess.run([str(word) for word in command], check=True, **options)


def cached(build, *arguments):
    name = "_".join([build.__name__, *arguments])
    recipe = Path(__file__).read_text() + AGENT.read_text() + repr(LIBRARIES) + inspect.getsource(build)
    folder = CACHE / f"{name}-{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"
    if not folder.exists():
        for stale in CACHE.glob(f"{name}-*"):
            shutil.rmtree(stale)
        draft = folder.with_suffix(".new")
        draft.mkdir(parents=True)
        build(draft, *arguments)
        draft.rename(folder)
    return folder


def bootstrap(root, *options):
    apt = Path("/etc/apt")
    sources = [*apt.glob("sources.list"), *apt.glob("*.d/*.list"), *apt.glob("*.d/*.sources")]
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    # What it mounts in the root is then never left behind, where removing a draft would reach it.
    run("unshare", "--mount", "mmdebstrap", "--quiet", *options, release, root, *sources)


def pip(*arguments):
    run(sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *arguments)


def compile_bytecode(folder):
    run(PYTHON, "-m", "compileall", "-qq", "--invalidation-mode", "unchecked-hash", folder)


def add_bytecode(wheel):
    """Under emulation, compiling and inflating would be most of an install's time."""
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(folder)
        compile_bytecode(folder)
        with zipfile.ZipFile(wheel, "w") as archive:
            for path in sorted(Path(folder).rglob("*")):
                if path.is_file():
                    archive.write(path, path.relative_to(folder))


def guest(folder):
    """`disk` and `kernel`. Mosquitto is not installed, but apt and pip have what they need in /srv."""
    root = folder / "root"
    download = "apt-get -qq install --download-only --no-install-recommends mosquitto mosquitto-clients"
    bootstrap(
        root,
        "--variant=apt",
        f"--include={PACKAGES}",
        f'--customize-hook=APT_CONFIG="$MMDEBSTRAP_APT_CONFIG" {download}',
        '--customize-hook=mkdir "$1/srv/debs" && mv "$1"/var/cache/apt/archives/*.deb "$1/srv/debs"',
    )
    with (root / "srv/debs/Packages").open("w") as index:
        run("dpkg-scanpackages", ".", cwd=root / "srv/debs", stdout=index)
    shutil.rmtree(root / "etc/apt/sources.list.d")
    (root / "etc/apt/sources.list.d").mkdir()

    wheels = root / "srv/wheels"
    pip("wheel", "--wheel-dir", wheels, *LIBRARIES, *PROJECT["build-system"]["requires"], "wheel")
    for wheel in wheels.iterdir():
        add_bytecode(wheel)
    pip("install", "--no-index", "--no-compile", "-f", wheels, "--target", root / "srv/libraries", *LIBRARIES)

    for name, text in FILES.items():
        (root / name).write_text(text)
    shutil.copy(AGENT, root / "srv")
    run("systemctl", "--root", root, "--quiet", "enable", "agent")
    run("systemctl", "--root", root, "--quiet", "mask", "apt-daily.timer", "apt-daily-upgrade.timer")
    shutil.copy(next(root.glob("boot/vmlinuz-*")), folder / "kernel")
    run("mke2fs", "-q", "-t", "ext4", "-E", "lazy_itable_init=0", "-d", root, folder / "disk", "8G")
    shutil.rmtree(root)


def aarch64(folder):
    """A root for qemu-aarch64, with the libraries in /libraries."""
    root = folder / "root"
    bootstrap(root, "--variant=extract", "--arch=arm64", "--include=python3,libstdc++6,tzdata")
    platforms = [f"--platform=manylinux_2_{minor}_aarch64" for minor in range(17, 37)]
    platforms.append("--platform=manylinux2014_aarch64")
    pip("install", "--no-compile", "--only-binary=:all:", *platforms, "-t", root / "libraries", *LIBRARIES)
    for library in (root / "libraries", *root.glob("usr/lib/python3.*")):
        compile_bytecode(library)
    # LiteRT reads these, and crashes on the description of an x86.
    for name, text in {
        "proc/cpuinfo": "processor\t: 0\nFeatures\t: fp asimd\nCPU implementer\t: 0x41\n"
        "CPU architecture: 8\nCPU variant\t: 0x0\nCPU part\t: 0xd08\nCPU revision\t: 3\n\n",
        "sys/devices/system/cpu/kernel_max": "0\n",
        "sys/devices/system/cpu/possible": "0\n",
        "sys/devices/system/cpu/present": "0\n",
        "sys/devices/system/cpu/online": "0\n",
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
