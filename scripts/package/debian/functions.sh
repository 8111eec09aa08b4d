# The package ships no units. `certctl schedule install` writes them, a set for each home.

# The units that removing the package disabled, and the services that it stopped. Installing it again resumes them.
PAUSED=/var/lib/misc/certctl.paused
STOPPED=/var/lib/misc/certctl.stopped

has_systemd() {
  [ -z "${DPKG_ROOT:-}" ] && [ -d /run/systemd/system ]
}

# The timers and daemons that run this package's program. Those of a certctl from npm are left alone.
scheduled_units() {
  for file in /etc/systemd/system/certctl-renew-*.service; do
    grep -qs '^ExecStart="/usr/bin/certctl" ' "$file" || continue
    name=${file##*/}
    case $name in
      *-daemon.service) echo "$name" ;;
      *) echo "${name%.service}.timer" ;;
    esac
  done
}

# The services whose main process is this package's program, such as the daemon or your own for `ca serve`.
# A timer's pass counts as starting and not as running, so it is left to finish.
running_services() {
  systemctl list-units --type=service --state=running --plain --no-legend --full | while read -r name _; do
    pid=$(systemctl show --property=MainPID --value -- "$name")
    case $(readlink "/proc/$pid/exe" || true) in
      /usr/bin/certctl | "/usr/bin/certctl (deleted)") echo "$name" ;;
    esac
  done
}
