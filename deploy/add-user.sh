#!/bin/sh
# Give a client of the broker a new password and the topics of its role, and print the password.
set -eu

usage() {
    cat >&2 <<END
usage: pvedge-add-user [--root DIR] [--keep-password] USER ROLE
roles: node SITE STRING   a device that reports one string
       weather SITE       a weather station
       device PREFIX...   an inverter or a plug, with the topics under each prefix
       owner              reads all that pvedge says, and may send it commands; also Home Assistant
       site SITE          a bridge from a site's broker, or a daemon named SITE that owns that site
       daemon             reads everything, and writes all that pvedge says
END
    exit 2
}

root=""
if [ "${1:-}" = --root ]; then
    [ $# -ge 2 ] || usage
    root=$2
    shift 2
fi
keep_password=""
if [ "${1:-}" = --keep-password ]; then
    keep_password=yes
    shift
fi
[ $# -ge 2 ] || usage
for word in "$@"; do
    # A device's prefix may have several levels.
    [ "$2" != device ] || [ "$word" = "$1" ] || word=$(printf %s "$word" | tr / _)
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
device:2) usage ;;
device:*)
    shift 2
    rules=""
    for prefix in "$@"; do
        [ "${prefix%%/*}" != pvedge ] || usage
        rules="${rules:+$rules,}readwrite ${prefix%/}/#"
    done
    ;;
owner:2)
    rules="read pvedge/#,write pvedge/+/+/relearn,write pvedge/+/+/forget,readwrite homeassistant/#"
    rules="$rules,write pvedge/+/+/pause,write pvedge/+/+/resume,write pvedge/+/pause,write pvedge/+/resume"
    rules="$rules,write pvedge/+/answer"
    ;;
site:3) rules="readwrite pvedge/$3/#,write pvedge/_gateway/$3" ;;
daemon:2) rules="read #,write pvedge/#,write homeassistant/#,write R/+/keepalive,write +/command" ;;
*) usage ;;
esac

# A power cut leaves the old file or the whole new one.
commit() {
    sync "$1.new"
    mv "$1.new" "$1"
    sync "$(dirname "$1")"
}

# Every user's file of this kind, with this user's draft in place of the present one.
merged() {
    for file in users/*."$1"; do
        [ ! -e "$file" ] || [ "$file" = "users/$user.$1" ] || cat "$file"
    done
    cat "users/$user.$1.new"
}

cd "$root/etc/mosquitto/pvedge"
exec 8<.
flock 8
umask 077
mkdir -p users
password=""
if [ -z "$keep_password" ]; then
    password=$(openssl rand -hex 16)
    # Through a file, since other users can read a command's arguments.
    echo "$user:$password" >"users/$user.password.new"
    mosquitto_passwd -U "users/$user.password.new" >&2
elif [ -e "users/$user.password" ]; then
    cp "users/$user.password" "users/$user.password.new"
else
    echo "pvedge-add-user: there is no user called $user" >&2
    exit 2
fi
{
    echo "user $user"
    echo "$rules" | tr , '\n' | sed 's/^/topic /'
    echo
} >"users/$user.acl.new"

merged password >passwords.new
merged acl >acl.new
[ -n "$root" ] || chown mosquitto: passwords.new acl.new
# The broker's files go first: a user that is in users/ is then sure to be in them.
for file in acl passwords "users/$user.acl" "users/$user.password"; do
    commit "$file"
done
[ -n "$root" ] || systemctl try-reload-or-restart mosquitto >&2 || true
[ -z "$password" ] || echo "$password"
