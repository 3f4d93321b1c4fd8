# Keeps the quickstart's teams equal to a directory's groups. See docs/recipes.md.
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: groups}
spec:
  storeRef: {name: docs}
  configMapRef: {name: groups, key: groups.jsonl}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: groups-sync}
data:
  mapping.yaml: |
    version: "1"
    rules:
      - name: active members
        # len and !! fail on a value of another type, so that a wrong export changes nothing.
        when: len(input.user) > 0 && len(input.group) > 0 && !!input.active
        tuples:
          - {user: "user:{{ input.user }}", relation: member, object: "team:{{ input.group }}"}
  sync.sh: |
    set -eu
    fga mapping evaluate --writes-only --input members.jsonl "$SYNC/mapping.yaml" > groups.jsonl
    # An export with nobody in it is a fault of the directory, and must revoke nothing.
    test -s groups.jsonl
    kubectl create configmap groups --from-file groups.jsonl --dry-run=client -o yaml > plain.yaml
    kubectl label --local -f plain.yaml fgaops.dev/watch=true -o yaml > labelled.yaml
    kubectl apply --server-side -f labelled.yaml
---
apiVersion: batch/v1
kind: CronJob
metadata: {name: groups-sync}
spec:
  schedule: "*/10 * * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      template:
        spec:
          serviceAccountName: groups-sync
          restartPolicy: Never
          initContainers:
            - name: export  # yours: it writes /work/members.jsonl, or fails
              image: registry.example.com/directory-export
              volumeMounts: [{name: work, mountPath: /work}]
          containers:
            - name: sync  # any image with sh, fga and kubectl
              image: registry.example.com/tools
              command: [sh, /sync/sync.sh]
              workingDir: /work
              env: [{name: SYNC, value: /sync}]
              volumeMounts: [{name: work, mountPath: /work}, {name: sync, mountPath: /sync}]
          volumes:
            - {name: work, emptyDir: {}}
            - {name: sync, configMap: {name: groups-sync}}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: groups-sync}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: groups-sync}
rules:
  - {apiGroups: [""], resources: [configmaps], resourceNames: [groups], verbs: [get, create, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: groups-sync}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: groups-sync}
subjects: [{kind: ServiceAccount, name: groups-sync}]
