#!/bin/sh
# Install pvedge from this checkout as a service, on Debian or Raspberry Pi OS. Run it again to upgrade.
set -eu

usage() {
    cat >&2 <<END
usage: sudo deploy/install.sh [--no-broker] [--node-address IP] [--root DIR]
  --no-broker        do not set up Mosquitto; name your own broker in /etc/pvedge/pvedge.toml
  --node-address IP  also accept plain MQTT from field nodes, on this address of this machine
  --root DIR         lay the files out under DIR, and touch no package, user or service
END
    exit 2
}

checkout=$(cd "$(dirname "$0")/.." && pwd)
root="" broker=yes node_address=""
while [ $# -gt 0 ]; do
    case $1:$# in
    --no-broker:*) broker="" ;;
    --node-address:1 | --root:1) usage ;;
    --node-address:*) node_address=$2 && shift ;;
    --root:*) root=$(mkdir -p "$2" && cd "$2" && pwd) && shift ;;
    *) usage ;;
    esac
    shift
done
case $node_address in *[!0-9a-fA-F.:]*) usage ;; esac
if [ -z "$root" ] && [ "$(id -u)" != 0 ]; then
    usage
fi
umask 022

on_system() {
    [ -n "$root" ] || "$@"
}

# A broker that was set up for something else is not ours to change, nor is one left out at first.
leave_other_broker_alone() {
    [ ! -e "$root/etc/mosquitto/conf.d/pvedge.conf" ] || return 0
    if [ -e "$root/etc/pvedge/pvedge.toml" ]; then
        broker=""
    elif grep -qsE '^(listener|port|password_file) ' "$root"/etc/mosquitto/*.conf "$root"/etc/mosquitto/conf.d/*.conf; then
        echo "Mosquitto is already configured, and is left alone. Give its login in /etc/pvedge."
        broker=""
    fi
}

# Each version gets an environment of its own, so that a failed upgrade leaves the running one whole.
install_program() {
    mkdir -p "$root/opt/pvedge/releases"
    release=$(mktemp -d "$root/opt/pvedge/releases/$(date +%Y%m%d)-XXXXXX")
    source=$(mktemp -d)
    trap 'rm -rf "$source" "$release"' EXIT
    chmod 755 "$release"
    cp -R "$checkout/pyproject.toml" "$checkout/README.md" "$checkout/pvedge" "$source"
    "$checkout/deploy/make-venv.sh" "${PYTHON:-/usr/bin/python3}" "$release"
    "$release/bin/pip" install --quiet --disable-pip-version-check "$source"
    if [ -e "$root/etc/pvedge/pvedge.toml" ]; then
        PVEDGE_MQTT__PASSWORD_FILE="$root/etc/pvedge/mqtt_password" \
            "$release/bin/pvedge" check --settings-only --config "$root/etc/pvedge/pvedge.toml"
    fi
    rm -rf "$source"
    trap - EXIT

    previous=$(readlink "$root/opt/pvedge/current" || true)
    ln -sfn "releases/${release##*/}" "$root/opt/pvedge/next"
    mv -T "$root/opt/pvedge/next" "$root/opt/pvedge/current"
    for old in "$root"/opt/pvedge/releases/*; do
        [ "$old" = "$release" ] || [ "$old" = "$root/opt/pvedge/$previous" ] || rm -rf "$old"
    done
    mkdir -p "$root/usr/local/bin"
    ln -sfn ../../../opt/pvedge/current/bin/pvedge "$root/usr/local/bin/pvedge"
}

# Whatever the owner may have edited is written once and then kept.
install_once() {
    [ -e "$root$2" ] || install -D -m 644 "$checkout/deploy/$1" "$root$2"
}

# Whether the daemon's rules are an earlier release's, unedited. Those do not reach every device.
has_earlier_role() {
    case $(sed -n 's/^topic //p' "$1" | tr '\n' ,) in
    "readwrite pvedge/#," | "read #,write pvedge/#,write homeassistant/#,write R/+/keepalive,") return 0 ;;
    *) return 1 ;;
    esac
}

install_broker() {
    keys=$root/etc/mosquitto/pvedge
    mkdir -p "$keys"
    install -D -m 755 "$checkout/deploy/add-user.sh" "$root/usr/local/sbin/pvedge-add-user"
    if [ ! -e "$keys/server.crt" ]; then
        host=$(uname -n)
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 10000 -subj "/CN=pvedge broker" \
            -addext "subjectAltName=DNS:$host,DNS:$host.local,DNS:localhost,IP:127.0.0.1" \
            -addext "keyUsage=digitalSignature,keyCertSign" \
            -keyout "$keys/server.key" -out "$keys/server.crt" 2>/dev/null
        on_system chown mosquitto: "$keys/server.key"
    fi
    if [ ! -e "$keys/users/pvedge.password" ]; then
        "$checkout/deploy/add-user.sh" --root "$root" pvedge daemon >"$root/etc/pvedge/mqtt_password"
    elif has_earlier_role "$keys/users/pvedge.acl"; then
        "$checkout/deploy/add-user.sh" --root "$root" --keep-password pvedge daemon
    fi
    [ -e "$root/etc/mosquitto/conf.d/pvedge.conf" ] && [ -z "$node_address" ] && return
    install_once mosquitto/pvedge.conf /etc/mosquitto/conf.d/pvedge.conf
    if [ -n "$node_address" ]; then
        sed "s/NODE_ADDRESS/$node_address/" "$checkout/deploy/mosquitto/nodes.conf" \
            >"$root/etc/mosquitto/conf.d/pvedge_nodes.conf"
        install_once mosquitto/wait-for-network.conf /etc/systemd/system/mosquitto.service.d/pvedge.conf
    fi
    on_system systemctl daemon-reload
    on_system systemctl enable --quiet mosquitto
    on_system systemctl restart mosquitto
}

leave_other_broker_alone
if [ -n "$node_address" ] && [ -z "$broker" ]; then
    echo "--node-address needs the broker that this script sets up; see deploy/mosquitto/nodes.conf." >&2
    exit 2
fi
on_system "$checkout/deploy/apt-install.sh" python3-venv ${broker:+mosquitto openssl}
install_program

mkdir -p "$root/etc/pvedge"
[ -e "$root/etc/pvedge/mqtt_password" ] || install -m 600 /dev/null "$root/etc/pvedge/mqtt_password"
[ -z "$broker" ] || install_broker
install_once pvedge.toml /etc/pvedge/pvedge.toml

install -D -m 644 "$checkout/systemd/pvedge.service" "$root/etc/systemd/system/pvedge.service"
id pvedge >/dev/null 2>&1 ||
    on_system useradd --system --user-group --home-dir /var/lib/pvedge --shell /usr/sbin/nologin pvedge
on_system systemctl daemon-reload
on_system systemctl enable --quiet pvedge
on_system systemctl restart pvedge

echo "Installed $("$root/usr/local/bin/pvedge" --version). To see what it hears:"
echo "    sudo pvedge check --config /etc/pvedge/pvedge.toml"
