# Makes the references of FGA resources follow namePrefix, nameSuffix and generators' hashes.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configurations:
  - references.yaml
