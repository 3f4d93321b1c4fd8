# For Traefik's file provider. Asks the gateway on port 8080, and gets the files from 9000.
http:
  routers:
    shared:
      rule: PathPrefix(`/shared/`)
      middlewares: [fgaops]
      service: files
  middlewares:
    fgaops:
      forwardAuth:
        address: http://127.0.0.1:8080/forward-auth
        # Or a client's own X-Forwarded-Uri could choose the object.
        trustForwardHeader: false
  services:
    files:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:9000
