certificates:
  - names: [example.com]
    acme: { agreeTos: true, email: ops@example.com }
    editConfig: true
    install:
      - { type: haproxy, container: "pid:1" }
