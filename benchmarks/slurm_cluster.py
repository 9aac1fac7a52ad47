"""A real Slurm, for trials. It needs root, and Debian's `slurm-wlm` and `munge`."""

from __future__ import annotations

import contextlib
import os
import re
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.nodes import Network, command, until

PROGRAMS = ("slurmctld", "munged")
SETTINGS = """\
ClusterName=trial
SlurmctldHost={host}({address})
SlurmUser=root
SlurmdUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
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
{nodes}
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""
NODE = "NodeName={0.name} NodeAddr={0.address} CPUs=64 RealMemory=200000"


@contextlib.contextmanager
def slurm(folder: Path, net: Network) -> Iterator[None]:
    """Within it, Slurm's commands reach the new cluster."""
    host = socket.gethostname().partition(".")[0]
    nodes = [node if node.launcher else node._replace(name=host) for node in net.nodes]
    for part in "state", *(f"spool-{node.name}" for node in nodes):
        (folder / part).mkdir(parents=True)
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    listed = "\n".join(map(NODE.format, nodes))
    (folder / "slurm.conf").write_text(
        SETTINGS.format(host=host, address=net.front.address, folder=folder, nodes=listed)
    )
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    command("mungekey", "--create", "--keyfile", folder / "munge.key")
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    daemons = {
        "munged": ["munged", "--foreground", "--force", f"--socket={folder}/munge.sock", *files],
        "slurmctld": ["slurmctld", "-D", "-c"],
        **{node.name: [*node.launcher, "slurmd", "-D", "-c", "-N", node.name] for node in nodes},
    }

    def are_idle() -> bool:
        states = subprocess.run(["sinfo", "--noheader", "--Node", "--format", "%t"], capture_output=True, text=True)
        return states.stdout.split() == ["idle"] * len(nodes)

    with contextlib.ExitStack() as stack:
        for name, words in daemons.items():
            log = stack.enter_context(open(folder / f"{name}.log", "w"))
            stack.callback(stack.enter_context(subprocess.Popen(words, stdout=log, stderr=log)).terminate)
            until((folder / "munge.sock").exists, "munged")
        until(are_idle, "the nodes", 60)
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
        """The tasks of its running step, on all nodes."""
        found = {}
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                variables = process.environ()
                is_task = "--mpi" in process.cmdline() and "SLURM_STEP_ID" in variables
                if is_task and variables["SLURM_JOB_ID"] == self.number:
                    found[int(variables["SLURM_PROCID"])] = process
        return found

    def has_ended(self) -> bool:
        return self["JobState"] in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")
