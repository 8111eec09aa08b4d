certificates:
  - names: [example.com]
    acme: { agreeTos: true, email: ops@example.com }
    editConfig: true
    install:
      - { type: nginx, container: "pid:1" }
