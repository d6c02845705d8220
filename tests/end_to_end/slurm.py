"""A SLURM cluster of one node, on loopback, with all its files in one folder."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from harness import run
from processes import wait_until

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
TmpFS={folder}
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
NodeName=n1 NodeHostname=localhost NodeAddr=127.0.0.1 Port={ports[1]} CPUs=2
PartitionName=other Nodes=n1 Default=YES State=DOWN
PartitionName=ours Nodes=n1
"""


def daemon(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


def ask(*words):
    return run(words).stdout.strip()


@contextlib.contextmanager
def running(folder, name, *words):
    with (folder / f"{name}.log").open("w") as log:
        process = subprocess.Popen([daemon(name), *words], stdout=log, stderr=log, stdin=subprocess.DEVNULL)
    try:
        yield
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
        print(name, (folder / f"{name}.log").read_text()[-2000:])


@contextlib.contextmanager
def cluster(monkeypatch):
    with contextlib.ExitStack() as stack:
        # A socket's path must be short.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm", dir="/tmp")))
        folder.chmod(0o755)
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(folder=folder, user=getpass.getuser(), ports=free_ports())
        )
        for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))

        files = {"key-file": "key", "socket": "munge.socket", "pid-file": "munge.pid", "seed-file": "munge.seed"}
        stack.enter_context(
            running(folder, "munged", "-F", *(f"--{name}={folder / file}" for name, file in files.items()))
        )
        wait_until((folder / "munge.socket").exists, 30)
        stack.enter_context(running(folder, "slurmctld", "-D"))
        stack.enter_context(running(folder, "slurmd", "-D", "-N", "n1"))
        wait_until(lambda: ask("sinfo", "--noheader", "--partition=ours", "--format=%T") == "idle", 60)
        try:
            yield
        finally:
            ask("scancel", "--user", getpass.getuser())
            wait_until(lambda: not ask("squeue", "--noheader"))
