#!/bin/sh
# Installs or upgrades the obud service on 64-bit Raspberry Pi OS, or any Debian from 12 on:
#
#   sudo [OBUD_EXTRAS=authority,mqtt] [OBUD_COMPILE=1] [OBUD_LINK=wlan0] deploy/install.sh [CREDENTIALS]
#
# CREDENTIALS is a folder to copy to /etc/obud/credentials. An existing config keeps its settings.
# Credentials that are replaced stay beside the new ones.
# OBUD_LINK names the interface that gets the shared address, now and at each boot.
set -eu
fail() { echo "install.sh: $*" >&2; exit 1; }
fetch() { apt-get update && apt-get install -y "$@"; }
source=$(cd "$(dirname "$0")/.." && pwd)
credentials=${1:-}

[ "$(id -u)" = 0 ] || fail "run this with sudo"
[ "$(getconf LONG_BIT)" = 64 ] || fail "obud's dependencies have no 32-bit ARM wheels; use a 64-bit OS"
python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "Python 3.11 or newer is needed"
python3 -c 'import ensurepip' 2>/dev/null || fetch python3-venv
if [ "${OBUD_COMPILE:-}" = 1 ] && ! { command -v gcc && command -v python3-config; } >/dev/null; then
    fetch gcc python3-dev
fi

umask 022
python3 -m venv /opt/obud
/opt/obud/bin/pip install --quiet --no-compile --only-binary :all: "$source${OBUD_EXTRAS:+[$OBUD_EXTRAS]}"
/opt/obud/bin/python -m compileall -q -x pycrate_asn1dir /opt/obud/lib # Those would take minutes.
ln -sf /opt/obud/bin/obud /usr/local/bin/obud

id obud >/dev/null 2>&1 || useradd --system --user-group --home-dir /var/lib/obud --shell /usr/sbin/nologin obud
if /opt/obud/bin/python -c 'import cryptography' 2>/dev/null; then # The extra 'authority'.
    id obud-authority >/dev/null 2>&1 ||
        useradd --system --user-group --home-dir /var/lib/obud-authority --shell /usr/sbin/nologin obud-authority
    install -d -o obud-authority -g obud-authority -m 700 /var/lib/obud-authority
fi
install -d /etc/obud /etc/sysctl.d /etc/systemd/system
install -d -o obud -g obud -m 700 /var/lib/obud /etc/obud/credentials
[ -e /etc/obud/obud.toml ] || install -m 644 "$source/deploy/obud.toml" /etc/obud/
if grep -Iq . /etc/obud/obud.toml && ! grep -qi 'wait.for.clock' /etc/obud/obud.toml; then
    printf '\nwait_for_clock = true\n' >>/etc/obud/obud.toml
    echo "Added 'wait_for_clock = true' to /etc/obud/obud.toml. docs/raspberry-pi.md says why."
fi
if [ -e /sys/fs/cgroup/cgroup.controllers ] && ! grep -qw memory /sys/fs/cgroup/cgroup.controllers; then
    echo "Advice: the memory cgroup is off, so MemoryMax does nothing. See docs/raspberry-pi.md."
fi
install -m 644 "$source"/deploy/*.service /etc/systemd/system/
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload
    systemctl try-restart obud-authority 'obud-inject@*'
fi

if [ -n "$credentials" ]; then
    [ -e "$credentials/pseudonyms.key" ] || fail "$credentials is no folder from 'obud join' or 'obud pki enroll'"
    /opt/obud/bin/obud pki show "$credentials/pseudonyms.key"
    [ ! -d /run/systemd/system ] || systemctl stop obud-sync 2>/dev/null || true
    names="pseudonyms.key authority.pub membership.key revoked.crl"
    # Outdated tickets would make this board look like a clone of itself.
    cmp -s "$credentials/membership.key" /etc/obud/credentials/membership.key || names="$names tickets"
    for name in $names; do
        old=/etc/obud/credentials/$name
        if [ "$credentials/$name" -ef "$old" ]; then
            continue
        elif [ -e "$credentials/$name" ]; then
            install -o obud -g obud -m 600 --compare --backup=numbered "$credentials/$name" "$old"
        elif [ -e "$old" ]; then # It belongs with the credentials that are being replaced.
            mv --backup=numbered "$old" "$old.replaced"
        fi
    done
fi

if [ -n "${OBUD_LINK:-}" ]; then
    PATH=$PATH:/usr/sbin
    { command -v ip && command -v nft; } >/dev/null || fetch iproute2 nftables
    /opt/obud/bin/obud link "$OBUD_LINK"
    sed -i '/^[[:space:]]*interface[[:space:]]*=/Id' /etc/obud/obud.toml
    printf '\ninterface = "v2x0"\n' >>/etc/obud/obud.toml
    sed -i '/^$/N; /^\n$/D' /etc/obud/obud.toml
    systemctl enable "$(systemd-escape --template=obud-link@.service "$OBUD_LINK")"
fi

# The usual limit holds a few hundred datagrams, which a flood fills in milliseconds.
if [ "$(cat /proc/sys/net/core/rmem_max 2>/dev/null || echo 0)" -lt 4194304 ]; then
    echo "net.core.rmem_max = 4194304" >/etc/sysctl.d/60-obud.conf
    sysctl -q -p /etc/sysctl.d/60-obud.conf 2>/dev/null || echo "The larger buffer applies after a reboot."
fi

if [ ! -e /etc/obud/credentials/pseudonyms.key ]; then
    echo "Installed. Next: sudo obud join URL TOKEN --out /etc/obud/credentials, and run this again."
elif [ -d /run/systemd/system ]; then
    systemctl enable obud obud-sync
    systemctl restart obud-sync # It runs only on a vehicle that has joined.
    [ -z "${OBUD_RECORD:-}" ] || systemctl enable --now obud-record
    systemctl try-restart obud-record
    systemctl restart obud || fail "obud did not start; see 'journalctl -u obud'"
    echo "obud is running. Try: sudo obud check --config /etc/obud/obud.toml"
    systemctl -q is-enabled obud-record || echo "To record drives: sudo systemctl enable --now obud-record"
else
    echo "Installed. systemd is not running here, so obud was not started."
fi
