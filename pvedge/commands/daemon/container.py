"""Run the daemon in the image, or as a Home Assistant add-on.

Its state is in /data, and its settings in pvedge.toml: in /config if that exists, and else in /data.
Started as root, it gives those folders to the user pvedge, and runs as that user.
"""

import argparse
import json
import os
import pwd
import sys
import urllib.request
from pathlib import Path
from typing import Any

from pvedge.commands.daemon.run import serve
from pvedge.settings import load_settings
from pvedge.settings.devices import supervisor_url

USER = "pvedge"
INGRESS_ADDRESS = "172.30.32.2"  # the Supervisor's proxy, which has already authenticated the visitor
# From the Supervisor's keys to those of the settings.
MQTT_KEYS = {"host": "HOST", "port": "PORT", "username": "USERNAME", "password": "PASSWORD", "ssl": "TLS"}
_NO_PROXY_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", type=Path, default=Path("/data"), metavar="DIR")
    parser.add_argument("--config-dir", type=Path, default=Path("/config"), metavar="DIR")


def run(args: argparse.Namespace) -> int:
    config = (args.config_dir if args.config_dir.is_dir() else args.data) / "pvedge.toml"
    if not config.exists():
        config.touch(0o600)
    if os.geteuid() == 0:
        _drop_privileges([args.data, *args.data.rglob("*"), config.parent, config])
    os.environ["PVEDGE_STATE_DIR"] = str(args.data)
    if token := os.environ.get("SUPERVISOR_TOKEN"):
        os.environ.setdefault("PVEDGE_HTTP__TRUSTED_PROXY", INGRESS_ADDRESS)
        given = load_settings(config).model_fields_set
        if "mqtt" not in given and (broker := _supervisors_broker(token)):
            for key in MQTT_KEYS.keys() & broker.keys():
                os.environ[f"PVEDGE_MQTT__{MQTT_KEYS[key]}"] = str(broker[key])
            if "home_assistant" not in given:
                os.environ["PVEDGE_HOME_ASSISTANT"] = "true"
    return serve(config, may_have_no_broker=True)


def _drop_privileges(paths: list[Path]) -> None:
    user = pwd.getpwnam(USER)
    for path in paths:
        if not os.statvfs(path.parent if path.is_symlink() else path).f_flag & os.ST_RDONLY:
            os.lchown(path, user.pw_uid, user.pw_gid)
    os.setgroups([])
    os.setgid(user.pw_gid)
    os.setuid(user.pw_uid)
    os.environ["HOME"] = user.pw_dir


def _supervisors_broker(token: str) -> dict[str, Any] | None:
    headers = {"Authorization": f"Bearer {token}"}
    request = urllib.request.Request(f"{supervisor_url()}/services/mqtt", headers=headers)
    try:
        with _NO_PROXY_OPENER.open(request, timeout=10) as response:
            return dict(json.load(response)["data"])
    except OSError as error:  # it answers 400 if no broker is installed
        message = f"The Supervisor names no MQTT broker ({error}), so pvedge has no entities there."
        print(message, file=sys.stderr)
        return None
