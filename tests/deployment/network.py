"""Hosts in network namespaces, joined by a switch in another. None has a route to anywhere else."""

import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from tests.commands import until


def needs(*tools):
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        pytest.skip("needs root")
    if missing := [tool for tool in tools if shutil.which(tool) is None]:
        pytest.skip(f"needs {', '.join(missing)}")


class Host:
    """A namespace, and a folder in which its shell commands run."""

    def __init__(self, network, name):
        self.namespace, self.folder = f"{network.prefix}-{name}", network.folder / name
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

    def start(self, script):
        """In the background, until the network goes. `.output()` is what it has printed."""
        log = self.folder / f"{secrets.token_hex(4)}.log"
        with log.open("w") as file:
            process = self._spawn(script, stdout=file, stderr=file)
        process.output = log.read_text
        return process

    def run(self, script):
        process = self._spawn(script, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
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

    def interface_bytes(self):
        (link,) = json.loads(self.run("ip -json -statistics link show eth0"))
        return link["stats64"]["rx"]["bytes"] + link["stats64"]["tx"]["bytes"]

    def _spawn(self, script, **pipes):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        process = subprocess.Popen(
            ["ip", "netns", "exec", self.namespace, "bash", "-ec", script],
            cwd=self.folder,
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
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
