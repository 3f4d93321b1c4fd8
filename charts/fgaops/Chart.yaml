apiVersion: v2
name: fgaops
description: Keeps OpenFGA stores, authorization models and relationship tuples equal to Kubernetes resources
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.31.0-0"
keywords: [openfga, authorization, operator]
