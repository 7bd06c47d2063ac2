"""Installs the server and the named Debian packages, where they are missing. The Makefile runs this.

`{major}` in a name stands for the server's version.
"""

import os
import subprocess
import sys

from overlook_pg.errors import OverlookError
from overlook_pg.sandbox import apt
from overlook_pg.sandbox.provision import provision, server_packages


def not_installed(packages):
    listing = ["dpkg-query", "--show", "--showformat=${db:Status-Status} ${Package}\n", *packages]
    lines = subprocess.run(listing, capture_output=True, text=True, check=False).stdout.splitlines()
    return [package for package in packages if f"installed {package}" not in lines]


def wanted(manager, extras):
    server = server_packages(manager)
    return server + [name.format(major=server[0].removeprefix("postgresql-")) for name in extras]


def all_present(manager, extras):
    try:
        return not not_installed(wanted(manager, extras))
    except OverlookError:  # apt has no lists yet
        return False


def main(extras):
    if not apt.available():
        major = provision(print).major
        print("Install the likes of these Debian packages yourself:", " ".join(extras).format(major=major))
        return
    manager = apt.Apt()
    if all_present(manager, extras):
        return
    if os.geteuid() != 0:
        print("Some system packages are missing. Installing them through sudo.", flush=True)
        os.execvp("sudo", ["sudo", sys.executable, "-B", "-m", __spec__.name, *extras])
    manager.update()
    missing = not_installed(wanted(manager, extras))
    print("Running: apt-get install", *missing, flush=True)
    manager.install(missing)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except OverlookError as error:
        sys.exit(f"Error: {error}")
    except FileNotFoundError:
        sys.exit("Error: there is no sudo here. Run the same make target once as root.")
