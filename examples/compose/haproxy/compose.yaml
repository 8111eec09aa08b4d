# Put your name and e-mail address in certs.yaml, and your site in haproxy/. Then: docker compose up -d
# Docker may leave the side-car stopped after a reboot. docs/containers.md has a cron line that starts it.
services:
  lb:
    image: haproxy:lts
    restart: unless-stopped
    ports: ["80:80", "443:443"]
    volumes:
      - ./haproxy:/usr/local/etc/haproxy:ro

  certctl:
    image: certctl
    restart: unless-stopped
    pid: service:lb
    network_mode: service:lb
    # HAProxy is not root here, and certctl reads its files through /proc.
    cap_add: [SYS_PTRACE]
    volumes:
      - ./haproxy:/usr/local/etc/haproxy
      - ./certs.yaml:/etc/certctl/certs.yaml:ro
      - certctl:/var/lib/certctl

volumes:
  certctl:
