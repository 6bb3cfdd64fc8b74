"""Install and run skyseg on an emulated board: 64-bit ARM Debian under QEMU, with real systemd.

This builds the disk, boots it, and compares ARM's masks with this machine's. The other checks are made
inside, by check_board_guest.py. The exit status is 1 if any fails.

It needs a Debian host with qemu-system-arm. Packages come through the host's own apt and pip settings, so the
board has the host's release of Debian. The board has no network, and nothing on the host needs root.
"""

import argparse
import hashlib
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import cv2
import numpy as np

ROOT = Path(__file__).resolve().parents[1]
SKYSEG = (sys.executable, "-m", "skyseg_daemon")
PACKAGES = (
    "?essential",
    "usr-is-merged",
    "apt",
    "systemd-sysv",
    "udev",
    "dbus",
    "kmod",
    "sudo",
    "python3-venv",
)
KERNEL = "linux-image-cloud-arm64"  # It has NVMe and ext4 built in, so it boots with no initial RAM disk.
# With the mitigations, every system call makes QEMU forget its address translations.
KERNEL_OPTIONS = "root=/dev/nvme0n1 rw rootwait console=ttyAMA0 quiet panic=-1 nokaslr mitigations=off"
OLDEST_GLIBC_MINOR = 17
LOCK = Path(__file__).resolve().parents[1] / "requirements.lock"
LEAST_AGREEMENT = 0.999  # ARM fuses and orders its sums differently, which may tip a pixel at a cloud's edge.
TOOL_TIMEOUT_S, BOOT_TIMEOUT_S = 1800, 4 * 3600

FIRST_BOOT = """\
#!/bin/sh -e
# The packages were only unpacked, since their scripts need an ARM processor.
export PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive
mount -t proc proc /proc
mount -t devtmpfs dev /dev
find / -xdev ! -uid 0 -exec chown -h 0:0 {} +
cd /var/cache/apt/archives
ln -s mawk /usr/bin/awk
touch /var/lib/dpkg/status
dpkg --force-depends --force-unsafe-io --install base-passwd_*.deb base-files_*.deb dpkg_*.deb libc6_*.deb
dpkg --force-depends --force-unsafe-io --force-confold --skip-same-version --unpack *.deb
dpkg --force-confold --configure --pending
rm *.deb
useradd --create-home pi
python3 -m compileall -q /opt/skyseg
systemctl enable check-board
systemctl mask serial-getty@ttyAMA0 apt-daily.timer apt-daily-upgrade.timer
echo The system is installed.
exec systemctl reboot --force --force
"""

SYSTEM_FILES = {
    "first-boot": FIRST_BOOT,
    "etc/hostname": "board\n",
    "etc/hosts": "127.0.0.1 localhost board\n",
    "etc/fstab": "/dev/nvme0n2 /job ext4 defaults\n",
    "etc/pip.conf": "[global]\nno-index = yes\nfind-links = /opt/wheels\n",
    "etc/sudoers.d/pi": "pi ALL=(ALL) NOPASSWD: ALL\n",
    "etc/systemd/system/check-board.service": """\
[Unit]
RequiresMountsFor=/job
SuccessAction=poweroff
FailureAction=poweroff
[Service]
ExecStart=/usr/bin/python3 -u /job/skyseg/tools/check_board_guest.py
StandardOutput=tty
TTYPath=/dev/console
OOMScoreAdjust=-1000
[Install]
WantedBy=multi-user.target
""",
}


def run(*command: object, cwd: Path | None = None) -> str:
    """Run a program on the host and return its output, or exit with its complaint."""
    words = list(map(str, command))
    environment = os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin"}
    done = subprocess.run(
        words, cwd=cwd, env=environment, capture_output=True, text=True, timeout=TOOL_TIMEOUT_S
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def unpack_debian(root: Path, scratch: Path) -> Path:
    """Fill `root` with Debian's packages for ARM, and return the kernel. The host's own apt state is kept."""
    archives = root / "var/cache/apt/archives"
    for folder in (archives / "partial", scratch / "lists/partial"):
        folder.mkdir(parents=True)
    options = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::State": scratch,
        "Dir::State::status": os.devnull,
        "Dir::Cache": scratch,
        "Dir::Cache::archives": archives,
    }
    apt = [f"--option={name}={value}" for name, value in options.items()]
    run("apt-get", *apt, "update")
    run("apt-get", *apt, "install", "--yes", "--download-only", "--no-install-recommends", *PACKAGES)
    kernel = run("apt-cache", *apt, "depends", KERNEL).partition("Depends:")[2].split()[0]
    run("apt-get", *apt, "download", kernel, cwd=scratch)

    for name in ("bin", "sbin", "lib"):
        (root / "usr" / name).mkdir(parents=True)
        (root / name).symlink_to(f"usr/{name}")
    for package in [*archives.glob("*.deb"), *scratch.glob("*.deb")]:
        unpack = 'dpkg-deb --fsys-tarfile "$0" | tar --extract --keep-directory-symlink'
        run("bash", "-o", "pipefail", "-c", unpack, package, cwd=root)
    run("depmod", "--basedir", root, kernel.removeprefix("linux-image-"))
    return next(root.glob("boot/vmlinuz-*"))


def add_wheels(root: Path, dependencies: list[str], build_backend: list[str]) -> None:
    """Install the dependencies from ARM wheels alone, and leave pip what it needs to build skyseg."""
    python = (root / "usr/bin/python3").readlink().name
    libc = next(root.glob("var/cache/apt/archives/libc6_*.deb"))
    glibc_minor = int(run("dpkg-deb", "--field", libc, "Version").partition("-")[0].split(".")[1])
    tags = [
        "manylinux2014",
        *(f"manylinux_2_{minor}" for minor in range(OLDEST_GLIBC_MINOR, glibc_minor + 1)),
    ]
    for_arm = ["--only-binary=:all:", f"--python-version={python.removeprefix('python')}"]
    for_arm += [f"--platform={tag}_aarch64" for tag in tags]
    for_arm += [f"--constraint={LOCK}"]
    packages = root / "opt/skyseg/lib" / python / "site-packages"
    run(sys.executable, "-m", "pip", "install", *for_arm, "--target", packages, *dependencies)
    run(sys.executable, "-m", "pip", "download", *for_arm, "--dest", root / "opt/wheels", *build_backend)


def make_disk(folder: Path, disk: Path, size: str) -> None:
    """Make a file system of a folder."""
    run("mke2fs", "-q", "-t", "ext4", "-E", "lazy_itable_init=0", "-d", folder, disk, size)


def boot(kernel: Path, disks: list[Path], memory_mb: int, init: str = "/sbin/init") -> str:
    """Run the board until it switches off. Show its console, and return that too."""
    command = ["timeout", "--foreground", str(BOOT_TIMEOUT_S), "nice", "-n19", "qemu-system-aarch64"]
    command += ["-machine", "virt", "-cpu", "cortex-a53", "-m", str(memory_mb)]
    # The board's clock advances 1 ns for each instruction, however slow the host. So every timeout in the
    # units and in the camera's protocol stays as it is shipped.
    command += ["-icount", "shift=0", "-rtc", "clock=vm"]
    command += ["-nodefaults", "-no-reboot", "-display", "none", "-serial", "stdio", "-kernel", str(kernel)]
    command += ["-append", f"{KERNEL_OPTIONS} init={init}"]
    command += ["-device", "nvme,serial=board"]
    for number, disk in enumerate(disks):
        command += ["-drive", f"if=none,id=disk{number},format=raw,cache=unsafe,file={disk}"]
        command += ["-device", f"nvme-ns,drive=disk{number}"]
    console = ""
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, errors="replace"
    ) as qemu:
        for line in qemu.stdout:
            print(f"  {line}", end="", flush=True)
            console += line
    return console


def cached_system(cache: Path) -> Path:
    """Return a folder with the kernel and the system's disk, which is built once for each recipe."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    requirements = project["project"]["dependencies"], project["build-system"]["requires"]
    recipe = repr((PACKAGES, KERNEL, SYSTEM_FILES, requirements))
    system = cache / hashlib.sha256(recipe.encode()).hexdigest()[:12]
    if system.exists():
        return system
    print(f"Building the system in {system}", flush=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        root, built = Path(scratch, "root"), Path(scratch, "built")
        built.mkdir()
        unpack_debian(root, Path(scratch)).rename(built / "kernel")
        add_wheels(root, *requirements)
        for name, text in SYSTEM_FILES.items():
            (root / name).write_text(text)
        (root / "first-boot").chmod(0o755)
        make_disk(root, built / "disk", "3G")
        if "The system is installed." not in boot(built / "kernel", [built / "disk"], 1024, "/first-boot"):
            raise SystemExit("Debian could not be installed: see its console above")
        built.rename(system)
    return system


def prepare_job(job: Path, recording: Path | None) -> None:
    """Gather what the board is given: a copy of the repository as it stands, and the recording."""
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (job / "skyseg" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, job / "skyseg" / name)
    if recording is None:
        run(*SKYSEG, "simulate", job / "recording", cwd=job / "skyseg")
    else:
        shutil.copytree(recording, job / "recording")


def compare_masks(ours: Path, theirs: Path) -> tuple[bool, str]:
    """Judge two replays of one recording by the frame on which they differ most."""
    masks, others = (
        {path.name: cv2.imread(str(path), cv2.IMREAD_UNCHANGED) for path in folder.glob("*.png")}
        for folder in (ours, theirs)
    )
    if masks.keys() != others.keys():
        return False, f"the masks are of different frames: {len(masks)} here, {len(others)} on the board"
    if not any((mask == 255).any() for mask in masks.values()):
        return False, "the recording has no cloud to agree on"
    differing = [masks[name] != others[name] for name in masks]
    worst = 1 - max(map(np.mean, differing))
    detail = f"{np.sum(differing)} of {np.size(differing):,} pixels differ in {len(masks)} frames"
    return bool(worst >= LEAST_AGREEMENT), f"{detail}; the worst frame agrees in {worst:.2%}"


def check(system: Path, work: Path, memory_mb: int, recording: Path | None) -> list[tuple[str, bool, str]]:
    """Boot a copy of the system until it has done, and return each check's name, verdict and measurement."""
    job, disks = work / "job", [work / "system.disk", work / "job.disk"]
    prepare_job(job, recording)
    make_disk(job, disks[1], "1G")
    run("cp", "--sparse=always", system / "disk", disks[0])
    console = boot(system / "kernel", disks, memory_mb)
    while "To be continued." in console:
        console = boot(system / "kernel", disks, memory_mb)
    run("debugfs", "-R", "rdump /out .", disks[1], cwd=work)
    verdicts = work / "out/verdicts.jsonl"
    rows = (
        [tuple(json.loads(line)) for line in verdicts.read_text().splitlines()] if verdicts.exists() else []
    )
    if "Finished." not in console:
        return [*rows, ("The remaining checks", False, "not reached: see the console above")]
    run(*SKYSEG, "replay", job / "recording", "--out", work / "here", cwd=job / "skyseg")
    agreement = compare_masks(work / "here/masks", work / "out/masks")
    return [*rows, (f"Masks agree with {platform.machine()}'s", *agreement)]


def main() -> int:
    """Run every check, and print a table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", type=int, default=512, metavar="MB", help="default: %(default)s")
    parser.add_argument("--recording", type=Path, metavar="DIR", help="to replay; default: a simulated sky")
    parser.add_argument(
        "--cache",
        type=Path,
        default=Path.home() / ".cache/skyseg-board",
        metavar="DIR",
        help="keeps the system's disk; delete it to get newer packages (default: %(default)s)",
    )
    args = parser.parse_args()
    if not (shutil.which("apt-get") and shutil.which("qemu-system-aarch64")):
        parser.error("this needs Debian, and `sudo apt install qemu-system-arm e2fsprogs kmod`")
    if args.recording is not None and not args.recording.is_dir():
        parser.error(f"{args.recording} is not a folder")
    cache = args.cache.resolve()
    cache.mkdir(parents=True, exist_ok=True)
    system = cached_system(cache)
    with tempfile.TemporaryDirectory(dir=cache) as work:
        rows = check(system, Path(work), args.memory, args.recording)
    print(f"\n| Check, with {args.memory} MB | Measured | Result |\n|---|---|---|")
    for name, held, measured in rows:
        print(f"| {name} | {measured} | {'pass' if held else 'FAIL'} |")
    return 0 if all(held for _, held, _ in rows) else 1


if __name__ == "__main__":
    raise SystemExit(main())
