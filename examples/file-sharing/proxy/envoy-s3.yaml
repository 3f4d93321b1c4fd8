# Listens on port 8000, asks the gateway on 8080, and signs for the S3 server on 9000.
# A client sends only its JWT. Envoy needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.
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
                        - match: {path_separated_prefix: /shared}
                          route: {cluster: s3}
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
                  # Only what the gateway has allowed gets here. The signature replaces the JWT.
                  - name: envoy.filters.http.aws_request_signing
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.aws_request_signing.v3.AwsRequestSigning
                      service_name: s3
                      region: us-east-1
                      host_rewrite: 127.0.0.1:9000
                      use_unsigned_payload: true
                      # Headers that may change on the way.
                      match_excluded_headers:
                        - safe_regex: {regex: "x-(envoy|forwarded)-.*|connection|expect|transfer-encoding|user-agent"}
                      credential_provider:
                        custom_credential_provider_chain: true
                        environment_credential_provider: {}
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
    - name: s3
      load_assignment:
        cluster_name: s3
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 9000}
