"""Hosts in network namespaces, joined by a switch in another. Nothing leads anywhere else."""

import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from tests.commands import until

CENTER_KEYS = "--key center.key --sensor-keys . --reader-keys ."
VAN_KEYS = "--key ../center/van.key --center-key ../center/center.pub"

_NAT = """table ip nat {
    chain out { type nat hook postrouting priority 100; oifname eth0 masquerade; }
    chain stray { type filter hook prerouting priority 0; ct state invalid drop; }
}"""


def needs(*tools):
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        pytest.skip("needs root")
    if missing := [tool for tool in tools if shutil.which(tool) is None]:
        pytest.skip(f"needs {', '.join(missing)}")


def side_by_side(*calls):
    """Run each (function, *arguments) at the same time."""
    with ThreadPoolExecutor(len(calls)) as pool:
        for outcome in [pool.submit(*call) for call in calls]:
            outcome.result()


class Host:
    """A namespace, and a folder in which its shell commands run."""

    def __init__(self, network, name):
        self.namespace, self.folder = f"{network.prefix}-{name}", network.folder / name
        self.published = f"ipc://{self.folder}/published"
        self._ends = network.ends
        self.folder.mkdir()
        made = subprocess.run(
            ["ip", "netns", "add", self.namespace], capture_output=True, text=True
        )
        if made.returncode:
            pytest.skip(f"cannot make a network namespace: {made.stderr.strip()}")
        self._ends.callback(subprocess.run, ["ip", "netns", "delete", self.namespace])
        # IPv6 would add its own chatter to the interface counters.
        self.run(
            "for f in /proc/sys/net/ipv6/conf/*/disable_ipv6; do [ ! -e $f ] || echo 1 >$f; done"
        )
        self.run("ip link set lo up")

    def start(self, script, stdin=subprocess.DEVNULL):
        """In the background, until the network goes. `.output()` is what it has printed."""
        log = self.folder / f"{secrets.token_hex(4)}.log"
        with log.open("w") as file:
            process = self._spawn(script, stdin=stdin, stdout=file, stderr=file)
        process.output = log.read_text
        return process

    def center(self, flags=""):
        """Start a center, and wait for it. It publishes on a file, which all can reach."""
        addresses = f"--bind '*:5555' --publish {self.published}"
        running = self.start(f"exec hushlink center {addresses} {flags}")
        until(lambda: "listening" in running.output() or running.poll() is not None)
        assert running.poll() is None, running.output()
        return running

    def run(self, script):
        process = self._spawn(
            script, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )
        output, errors = process.communicate(timeout=100)
        assert process.returncode == 0, f"{script}\n{errors}"
        return output

    def drop(self, match=""):
        """Discard arriving packets without a word to either end."""
        self.run(
            "nft add table ip faults\n"
            "nft add chain ip faults input '{ type filter hook input priority -10; }'\n"
            f"nft add rule ip faults input iifname eth0 {match} counter drop"
        )

    def dropped(self):
        entries = json.loads(self.run("nft --json list table ip faults"))["nftables"]
        terms = [term for entry in entries for term in entry.get("rule", {}).get("expr", [])]
        return sum(term["counter"]["packets"] for term in terms if "counter" in term)

    def mend(self):
        self.run("nft delete table ip faults")

    def know(self, *others):
        """Do without ARP, which adds to the counters, and gives up on a slow link."""
        for other in others:
            (link,) = json.loads(other.run("ip -json address show eth0"))
            address = link["addr_info"][0]["local"]
            self.run(f"ip neighbour replace {address} lladdr {link['address']} dev eth0")

    def interface_bytes(self):
        (link,) = json.loads(self.run("ip -json -statistics link show eth0"))
        return link["stats64"]["rx"]["bytes"] + link["stats64"]["tx"]["bytes"]

    def _spawn(self, script, **pipes):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        process = subprocess.Popen(
            ["ip", "netns", "exec", self.namespace, "bash", "-ec", script],
            cwd=self.folder,
            env=os.environ | {"PATH": path},
            text=True,
            start_new_session=True,
            **pipes,
        )
        self._ends.callback(end, process)
        return process


def end(process, how=signal.SIGKILL):
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, how)
    process.wait(10)


class Network:
    def __init__(self, folder, ends: ExitStack):
        self.prefix, self.folder, self.ends = f"hl{secrets.token_hex(3)}", folder, ends
        self._switch = Host(self, "switch")
        self._switch.run("ip link add lan up type bridge")

    def host(self, name, number, delay_ms=0):
        """A host at 192.0.2.NUMBER. The delay is that of each direction of its link."""
        host = Host(self, name)
        bridge = self._delayed_bridge(number, delay_ms) if delay_ms else "lan"
        self._switch.run(
            f"ip link add port{number} type veth peer name eth0 netns {host.namespace}\n"
            f"ip link set port{number} master {bridge} up"
        )
        host.run(f"ip address add 192.0.2.{number}/24 dev eth0; ip link set eth0 up")
        return host

    def behind_nat(self, name, number, forgets_after):
        """A host, and its NAT at 192.0.2.NUMBER, which drops what it has forgotten in silence."""
        nat, host = self.host(f"{name}-nat", number), Host(self, name)
        nat.run(
            f"ip link add inner type veth peer name eth0 netns {host.namespace}\n"
            "ip address add 198.51.100.1/24 dev inner; ip link set inner up\n"
            f"nft '{_NAT}'\n"
            "cd /proc/sys/net; echo 1 >ipv4/ip_forward; echo 0 >netfilter/nf_conntrack_tcp_loose\n"
            f"echo {forgets_after} >netfilter/nf_conntrack_tcp_timeout_established"
        )
        host.run(
            "ip address add 198.51.100.2/24 dev eth0; ip link set eth0 up\n"
            "ip route add default via 198.51.100.1"
        )
        return host, nat

    def _delayed_bridge(self, number, delay_ms):
        """Through wirefilter, which works on kernels that lack netem."""
        switch, bridge, near, far = self._switch, f"slow{number}", f"near{number}", f"far{number}"
        switch.run(f"ip link add {bridge} up type bridge")
        for tap, master in ((near, bridge), (far, "lan")):
            switch.run(f"ip tuntap add {tap} mode tap; ip link set {tap} master {master} up")
        hub = switch.folder / f"hub{number}"
        switch.start(f"sleep infinity | vde_switch --hub --tap {near} --sock {hub}")
        until((hub / "ctl").exists)
        switch.start(f"sleep infinity | wirefilter -v {hub}:tap://{far} -d {delay_ms}")
        until(lambda: "LOWER_UP" in switch.run(f"ip link show {far}"))
        return bridge
