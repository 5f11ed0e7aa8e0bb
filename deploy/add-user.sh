#!/bin/sh
# Give a client of the broker a new password and the topics of its role, and print the password.
set -eu

usage() {
    cat >&2 <<END
usage: pvedge-add-user [--root DIR] USER ROLE
roles: node SITE STRING   a device that reports one string
       weather SITE       a weather station
       owner              reads everything, and may send relearn and forget
       site SITE          a bridge from a site's broker, or a daemon named SITE that owns that site
       daemon             everything
END
    exit 2
}

root=""
if [ "${1:-}" = --root ]; then
    [ $# -ge 2 ] || usage
    root=$2
    shift 2
fi
[ $# -ge 2 ] || usage
for word in "$@"; do
    case $word in
    "" | .* | *[!A-Za-z0-9_.-]*)
        echo "pvedge-add-user: a name here has only letters, digits and _ . -, and no . first: $word" >&2
        exit 2
        ;;
    esac
done

user=$1
case $2:$# in
node:4)
    own=pvedge/$3/$4
    rules="write $own/reading,write $own/node/status,write $own/node/fallback"
    rules="$rules,read $own/node/time,read $own/node/weights"
    ;;
weather:3) rules="write pvedge/$3/weather" ;;
owner:2) rules="read pvedge/#,write pvedge/+/+/relearn,write pvedge/+/+/forget" ;;
site:3) rules="readwrite pvedge/$3/#,write pvedge/_gateway/$3" ;;
daemon:2) rules="readwrite pvedge/#" ;;
*) usage ;;
esac

cd "$root/etc/mosquitto/pvedge"
umask 077
mkdir -p users
password=$(openssl rand -hex 16)
# Through a file, since other users can read a command's arguments.
echo "$user:$password" >password.new
mosquitto_passwd -U password.new >&2
mv password.new "users/$user.password"
{
    echo "user $user"
    echo "$rules" | tr , '\n' | sed 's/^/topic /'
    echo
} >"users/$user.acl"

cat users/*.password >passwords.new
cat users/*.acl >acl.new
[ -n "$root" ] || chown mosquitto: passwords.new acl.new
mv passwords.new passwords
mv acl.new acl
[ -n "$root" ] || systemctl try-reload-or-restart mosquitto >&2 || true
echo "$password"
