# Listens on port 8000, asks the gateway on 8080, and gets the files from 9000.
static_resources:
  listeners:
    - address:
        socket_address: {address: 127.0.0.1, port_value: 8000}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: shared
                route_config:
                  virtual_hosts:
                    - name: shared
                      domains: ["*"]
                      routes:
                        - match: {prefix: /shared/}
                          route: {cluster: files}
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      # Or the gateway would not see x-amz-copy-source and its like.
                      allowed_headers:
                        patterns: [{safe_regex: {regex: "x[-_].*"}}]
                      http_service:
                        server_uri: {uri: "http://127.0.0.1:8080", cluster: fgaops, timeout: 10s}
                        path_prefix: /forward-auth
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: fgaops
      load_assignment:
        cluster_name: fgaops
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 8080}
    - name: files
      load_assignment:
        cluster_name: files
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 9000}
