#!/bin/bash
# boot.sh IMAGE STATE PROJECT NODE: the first process in the namespaces that host.sh makes.
# It lays out the host's files, and then becomes its systemd.
set -euo pipefail
image=$1 state=$2 project=$3 node=$4

# Every change lands in STATE, so the image stays as it is for the next host.
mount -t overlay -o "lowerdir=$image,upperdir=$state/changes,workdir=$state/overlay" overlay "$state/root"
cd "$state/root"

# The project is read-only, at its usual path. dist/ is a copy, as a build outside may replace it meanwhile.
mkdir -p ".$project"
mount --bind -o ro "$project" ".$project"
cp -a "$project/dist" "$state/dist"
mount --bind -o ro "$state/dist" ".$project/dist"
touch usr/local/bin/node
mount --bind -o ro "$node" usr/local/bin/node
ln -s "$project/dist/certctl.cjs" usr/local/bin/certctl

# No server or timer runs until a test starts it. A fresh /tmp would hide a project that lies there.
units=etc/systemd/system
rm -f $units/timers.target.wants/* etc/cron.d/certbot
rm -f $units/multi-user.target.wants/{nginx,haproxy,caddy,pdns,docker,containerd}.service
rm -f $units/{sockets,default}.target.wants/{docker,podman,netavark}*
ln -s /dev/null $units/tmp.mount

# Podman cannot stack an overlay on this root, and our control group has no controllers to hand out.
printf '%s\n' '[storage]' 'driver = "vfs"' 'runroot = "/run/containers/storage"' \
  'graphroot = "/var/lib/containers/storage"' >etc/containers/storage.conf
printf '%s\n' '[containers]' 'cgroups = "disabled"' >etc/containers/containers.conf

rm -f etc/{hosts,hostname,resolv.conf,machine-id}
echo test-host >etc/hostname
printf '%s\n' '127.0.0.1 localhost test-host' '::1 localhost' >etc/hosts
echo 'nameserver 127.0.0.1' >etc/resolv.conf
tr -d - </proc/sys/kernel/random/uuid >etc/machine-id
# Helpers that change system files look for this first.
touch etc/certctl-test-host

# The kernel's settings are shared with the real machine, so they are read-only, and only harmless devices exist.
mount -t proc proc proc
# The network's settings are the exception. They belong to this host's own namespace, and bridges need them.
mount --bind proc/sys/net proc/sys/net
mount --rbind proc/sys proc/sys
mount -o remount,bind,ro proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
for folder in run dev; do mount -t tmpfs -o mode=755 tmpfs $folder; done
for device in dev/{null,zero,full,random,urandom,tty}; do
  touch "$device"
  mount --bind "/$device" "$device"
done
mkdir dev/pts dev/shm
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx

mkdir outside
pivot_root . outside
hash -r
umount --lazy /outside
rmdir /outside

hostname test-host
ip link set lo up
# Without these capabilities the host cannot set the real machine's clock, or load modules. The engines need mknod.
exec setpriv --bounding-set=-sys_time,-sys_module,-sys_boot,-sys_rawio,-syslog,-audit_control \
  env -i container=other /usr/lib/systemd/systemd
