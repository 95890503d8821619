"""A Compose project of our own, on a base image that needs no registry."""

import hashlib
import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.commands import free_address
from tests.deployment.network import needs

ROOT = Path(__file__).parents[2]
DEBIAN = "hushlink-test-base:bookworm"  # kept from run to run, as it takes minutes to make


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


def succeeds(*command):
    found = shutil.which(command[0])
    return found is not None and subprocess.run(command, capture_output=True).returncode == 0


def compose_command():
    if not succeeds("docker", "info"):
        pytest.skip("no Docker engine answers")
    for command in (["docker", "compose"], ["docker-compose"]):
        if succeeds(*command, "version"):
            return command
    return pytest.skip("needs `docker compose` or `docker-compose`")


def base_image():
    """HUSHLINK_BASE, or else a minimal Debian that trusts the certificates which pip does here."""
    if given := os.environ.get("HUSHLINK_BASE"):
        return given
    if not succeeds("docker", "image", "inspect", DEBIAN):
        needs("debootstrap")
        with tempfile.TemporaryDirectory() as folder:
            packages = "--include=python3,python3-venv,ca-certificates"
            output_of("debootstrap", "--variant=minbase", packages, "bookworm", f"{folder}/root")
            pack = "tar -C root --exclude='*.deb' -c . | docker import - " + DEBIAN
            output_of("bash", "-o", "pipefail", "-c", pack, cwd=folder)
    bundle = os.environ.get("PIP_CERT") or os.environ.get("SSL_CERT_FILE")
    if not bundle:
        return DEBIAN
    certificates = Path(bundle).read_bytes()
    image = f"{DEBIAN}-{hashlib.sha256(certificates).hexdigest()[:12]}"
    if not succeeds("docker", "image", "inspect", image):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "pip.crt").write_bytes(certificates)
            recipe = f"FROM {DEBIAN}\nCOPY pip.crt /etc/ssl/\nENV PIP_CERT=/etc/ssl/pip.crt\n"
            Path(folder, "Dockerfile").write_text(recipe)
            output_of("docker", "build", "--tag", image, folder)
    return image


class Project:
    """Call it with the arguments of `docker compose`."""

    def __init__(self):
        self.name = f"hushlink-test-{secrets.token_hex(4)}"
        self.publishes_on = free_address()
        self.command = [*compose_command(), "-f", str(ROOT / "docker-compose.yml"), "-p", self.name]
        self.environment = os.environ | {
            "HUSHLINK_BASE": base_image(),
            "HUSHLINK_IMAGE": self.name,
            "HUSHLINK_UPLINK_PORT": free_address().rpartition(":")[2],
            "HUSHLINK_PUBLISH_PORT": self.publishes_on.rpartition(":")[2],
        }

    def __call__(self, arguments):
        return output_of(*self.command, *arguments.split(), env=self.environment)

    def own(self, *listing):
        """The ids that a `docker ... ls` gives for this project."""
        label = f"label=com.docker.compose.project={self.name}"
        return output_of("docker", *listing, "--quiet", "--filter", label).split()
