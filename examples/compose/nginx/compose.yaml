# Put your name and e-mail address in certs.yaml, and your site in conf.d/. Then: docker compose up -d
# Docker may leave the side-car stopped after a reboot. docs/containers.md has a cron line that starts it.
services:
  web:
    image: nginx:stable
    restart: unless-stopped
    ports: ["80:80", "443:443"]
    volumes:
      - ./conf.d:/etc/nginx/conf.d:ro

  certctl:
    image: certctl
    restart: unless-stopped
    pid: service:web
    network_mode: service:web
    volumes:
      - ./conf.d:/etc/nginx/conf.d
      - ./certs.yaml:/etc/certctl/certs.yaml:ro
      - certctl:/var/lib/certctl

volumes:
  certctl:
