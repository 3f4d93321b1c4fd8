# Each path ends at a name. One that ended at storeRef would make kustomize add a namespace to it,
# and the cluster refuses that change to an FGATuple that exists.
nameReference:
  - group: fgaops.dev
    kind: FGAStore
    fieldSpecs:
      - {group: fgaops.dev, kind: FGAModel, path: spec/storeRef/name}
      - {group: fgaops.dev, kind: FGATuple, path: spec/storeRef/name}
  - group: fgaops.dev
    kind: FGAModel
    fieldSpecs:
      - {group: fgaops.dev, kind: FGATuple, path: spec/modelRef/name}
      - {group: fgaops.dev, kind: FGAModule, path: spec/modelRef/name}
  - version: v1
    kind: ConfigMap
    fieldSpecs:
      - {group: fgaops.dev, kind: FGAModel, path: spec/configMapRef/name}
      - {group: fgaops.dev, kind: FGAModel, path: spec/publish/configMapName}
      - {group: fgaops.dev, kind: FGAModule, path: spec/configMapRef/name}
      - {group: fgaops.dev, kind: FGATuple, path: spec/configMapRef/name}
  - version: v1
    kind: Secret
    fieldSpecs:
      - {group: fgaops.dev, kind: FGAStore, path: spec/server/tokenSecretRef/name}
      - {group: fgaops.dev, kind: FGAStore, path: spec/server/caSecretRef/name}
      - {group: fgaops.dev, kind: FGAStore, path: spec/server/clientCertSecretRef/name}
      - {group: fgaops.dev, kind: FGAStore, path: spec/server/headers/secretRef/name}
      - {group: fgaops.dev, kind: FGAStore, path: spec/server/clientCredentials/clientSecretRef/name}
