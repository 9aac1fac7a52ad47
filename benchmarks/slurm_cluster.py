"""A real Slurm of one node, for trials. It needs root, and Debian's `slurm-wlm` and `munge`."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import psutil

Found = TypeVar("Found")

INSIDE = "PMWA_TRIAL_NAMESPACE"
SETTINGS = """\
ClusterName=trial
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
SlurmdUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
MailProg=/bin/true
MinJobAge=3600
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=64 RealMemory=200000
PartitionName=main Nodes={host} Default=YES MaxTime=INFINITE State=UP
"""


def enter_namespace() -> None:
    """Start this program anew in namespaces that have only loopback, and whose processes all end with it."""
    if missing := [name for name in ("slurmctld", "munged", "unshare", "ip") if not shutil.which(name)]:
        raise SystemExit(f"{', '.join(missing)}: not installed")
    if INSIDE not in os.environ:
        unshare = ["unshare", "--net", "--pid", "--kill-child", "--mount-proc"]
        os.execvpe("unshare", [*unshare, sys.executable, *sys.orig_argv[1:]], os.environ | {INSIDE: "1"})
    if any(name != "lo" and found.isup for name, found in psutil.net_if_stats().items()):
        raise SystemExit(f"this is no namespace of its own; unset {INSIDE}")
    command("mount", "-t", "tmpfs", "trial", "/dev/shm")  # for what killed ranks leave there
    command("ip", "link", "set", "lo", "up")
    command("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # with 127.0.0.1 alone, glibc resolves no name


def command(*words: object, cwd: Path | None = None) -> str:
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True, cwd=cwd).stdout


def until(find: Callable[[], Found | None], what: str, seconds: float = 400) -> Found:
    deadline = time.monotonic() + seconds
    while not (found := find()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:.0f} s for {what}")
        time.sleep(0.25)
    return found


@contextlib.contextmanager
def slurm(folder: Path) -> Iterator[None]:
    """Within it, Slurm's commands reach the new cluster."""
    host = socket.gethostname().partition(".")[0]
    for part in "state", "spool":
        (folder / part).mkdir(parents=True)
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "slurm.conf").write_text(SETTINGS.format(host=host, folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    command("mungekey", "--create", "--keyfile", folder / "munge.key")
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    daemons = [
        ["munged", "--foreground", "--force", f"--socket={folder}/munge.sock", *files],
        ["slurmctld", "-D", "-c"],
        ["slurmd", "-D", "-c", "-N", host],
    ]
    with contextlib.ExitStack() as stack:
        for words in daemons:
            log = stack.enter_context(open(folder / f"{words[0]}.log", "w"))
            stack.callback(stack.enter_context(subprocess.Popen(words, stdout=log, stderr=log)).terminate)
            until((folder / "munge.sock").exists, "munged")
        until(lambda: "idle" in subprocess.run(["sinfo", "-h"], capture_output=True, text=True).stdout, "the node", 60)
        try:
            yield
        finally:
            command("scancel", "--partition", "main")
            until(lambda: not command("squeue", "--noheader"), "the jobs to end", 120)


class Job:
    def __init__(self, folder: Path, *arguments: object) -> None:
        self.number = command("sbatch", "--parsable", "--output", "log", *arguments, cwd=folder).strip()

    def __getitem__(self, field: str) -> str:
        found = re.search(rf"\b{field}=(\S*)", command("scontrol", "show", "job", self.number))
        assert found is not None
        return found[1]

    def ranks(self) -> dict[int, psutil.Process]:
        """The tasks of its running step."""
        listed = subprocess.run(["scontrol", "listpids", self.number], capture_output=True, text=True).stdout
        rows = [line.split() for line in listed.splitlines()[1:]]
        started = [row for row in rows if "".join(row[::2]).isdigit()]  # a task has the process -1 until it is forked
        with contextlib.suppress(psutil.NoSuchProcess):
            return {int(row[4]): psutil.Process(int(row[0])) for row in started}
        return {}

    def has_ended(self) -> bool:
        return self["JobState"] in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")
