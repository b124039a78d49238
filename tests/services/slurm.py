"""Slurm on one machine, which claims more cores than it has so that several jobs run at once."""

import os
import socket

from tests.services.daemons import Daemons, free_ports, require_isolation


class Slurm(Daemons):
    def __init__(self):
        require_isolation()
        super().__init__()
        (controller, node), folder, host = free_ports(2), self.folder, socket.gethostname().partition(".")[0]
        (folder / "munge.key").write_bytes(os.urandom(128))
        settings = [
            "ClusterName=bigsar",
            f"SlurmctldHost={host}(127.0.0.1)",
            f"SlurmctldPort={controller}",
            f"SlurmdPort={node}",
            f"AuthInfo=socket={folder}/munge.socket",
            "CommunicationParameters=NoCtldInAddrAny,NoInAddrAny",
            "SlurmdParameters=config_overrides",
            "ProctrackType=proctrack/linuxproc",
            "TaskPlugin=task/none",
            "SelectType=select/cons_tres",
            "SelectTypeParameters=CR_Core",
            "SchedulerParameters=sched_interval=1,batch_sched_delay=0",
            "ReturnToService=2",
            "KillWait=2",
            f"StateSaveLocation={folder}/state",
            f"SlurmdSpoolDir={folder}/spool",
            *(f"Slurm{daemon}PidFile={folder}/{daemon}.pid" for daemon in ("ctld", "d")),
            f"NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=64000",
            "PartitionName=main Nodes=ALL Default=YES MaxTime=UNLIMITED State=UP",
            "PartitionName=brief Nodes=ALL MaxTime=5 State=UP",
            "PartitionName=closed Nodes=ALL MaxTime=UNLIMITED State=DOWN",
        ]
        (folder / "slurm.conf").write_text("\n".join(settings) + "\n")
        self.environment["SLURM_CONF"] = str(folder / "slurm.conf")
        files = {
            "socket": "munge.socket",
            "key-file": "munge.key",
            "pid-file": "munge.pid",
            "seed-file": "seed",
        }
        self.start("munged", "-F", "-f", *(f"--{option}={folder}/{name}" for option, name in files.items()))
        self.wait_until((folder / "munge.socket").exists)
        self.start("slurmctld", "-D", "-c")
        self.start("slurmd", "-D")
        self.wait_until(lambda: "idle" in self.run("sinfo", "--noheader", "--format=%T"))

    def jobs(self, *options):
        return self.run("squeue", "--noheader", "--format=%i", *options).split()
