# fgaops gateway --config gateway.yaml --openfga-url URL
forward_auth:
  routes:
    - prefix: /shared
      bucket: shared-files
      folder_type: folder
      model:
        namespace: ${FILES_NAMESPACE}
        name: files
      jwt:
        jwks_url: ${ISSUER}/jwks.json
        issuer: ${ISSUER}
        audience: files
