"""Real S3 servers. Each knows the tests' access keys, and can limit the key "guest" by a policy."""

import json
import socket
import uuid
from contextlib import closing

from tests.services.daemons import Daemons, free_ports, require_isolation

SECRET = "dummy-secret-1f7c"
KEYS = ("client", "first", "second", "profiled")


def _listens(port):
    with closing(socket.create_connection(("127.0.0.1", port), 1)):
        return True


class SeaweedFS(Daemons):
    guest = "arn:aws:iam::000000000000:user/guest"

    def __init__(self):
        super().__init__()
        identities = [
            {
                "name": name,
                "credentials": [{"accessKey": key, "secretKey": SECRET} for key in keys],
                "actions": may,
            }
            for name, keys, may in (("owner", KEYS, ["Admin"]), ("guest", ["guest"], ["Tagging"]))
        ]
        (self.folder / "s3.json").write_text(json.dumps({"identities": identities}))
        names = [
            f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")
        ]
        ports = dict(zip(names, free_ports(len(names)), strict=True))
        self.port = ports["s3.port"]
        self.start(
            *("weed", "server", f"-dir={self.folder}", "-s3", "-s3.config=s3.json"),
            # By default it binds the machine's address, and sends telemetry.
            *("-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"),
            *(f"-{name}={port}" for name, port in ports.items()),
            *(f"-{part}.localSocket={self.folder}/{part}.sock" for part in ("s3", "filer")),
            *("-s3.port.iceberg=0", "-s3.port.lance=0", "-volume.max=2000", "-volume.minFreeSpace=100MiB"),
        )
        self.wait_until(lambda: _listens(self.port))


class Ceph(Daemons):
    """One monitor, one OSD that keeps its objects in memory, and the gateway."""

    guest = "arn:aws:iam:::user/guest"

    def __init__(self):
        require_isolation()
        super().__init__()
        (self.port, monitor), folder, fsid = free_ports(2), self.folder, uuid.uuid4()
        address = f"[v2:127.0.0.1:{monitor}]"
        settings = {
            "fsid": fsid,
            "mon host": address,
            "public addr": "127.0.0.1",
            **{f"auth {role} required": "none" for role in ("cluster", "service", "client")},
            "ms mon client mode": "crc",
            "run dir": folder,
            "admin socket": "",
            "log file": f"{folder}/$name.log",
            "mon cluster log file": f"{folder}/cluster.log",
            **{f"{part} data": folder / part for part in ("mon", "osd", "rgw")},
            "mon data avail crit": 0,
            "osd objectstore": "memstore",
            "memstore device bytes": 8 << 30,
            "osd pool default size": 1,
            "osd pool default pg num": 1,
            "osd crush chooseleaf type": 0,
            "rgw frontends": f"beast endpoint=127.0.0.1:{self.port}",
        }
        (folder / "ceph.conf").write_text("[global]\n" + "".join(f"{k} = {v}\n" for k, v in settings.items()))
        self.environment["CEPH_CONF"] = str(folder / "ceph.conf")
        for part in ("mon", "osd", "rgw"):
            (folder / part).mkdir()
        self.run("monmaptool", "--create", "--addv", "a", address, "--fsid", fsid, folder / "monmap")
        self.run("ceph-mon", "-i", "a", "--mkfs", "--monmap", folder / "monmap")
        self.start("ceph-mon", "-i", "a", "-f", "--public-addr", f"v2:127.0.0.1:{monitor}")
        self.run("ceph", "osd", "new", osd := uuid.uuid4())
        self.run("ceph-osd", "-i", 0, "--mkfs", "--osd-uuid", osd)
        self.start("ceph-osd", "-i", 0, "-f")
        self.start("radosgw", "-f")
        self.wait_until(lambda: _listens(self.port))
        for user, keys in (("owner", KEYS), ("guest", ["guest"])):
            self.run(
                "radosgw-admin", "user", "create", "--uid", user, "--display-name", user, "--max-buckets=0"
            )
            for key in keys:
                self.run(
                    "radosgw-admin", "key", "create", "--uid", user, "--access-key", key, "--secret", SECRET
                )


SERVICES = {"seaweedfs": SeaweedFS, "ceph": Ceph}
