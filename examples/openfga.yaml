# One OpenFGA for the tutorial. It keeps its data in memory and has no authentication.
apiVersion: v1
kind: Namespace
metadata: {name: openfga}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: openfga, namespace: openfga}
spec:
  replicas: 1
  selector:
    matchLabels: {app: openfga}
  template:
    metadata:
      labels: {app: openfga}
    spec:
      containers:
        - name: openfga
          image: openfga/openfga:v1.23.0
          args: [run]
          readinessProbe:
            httpGet: {path: /healthz, port: 8080}
---
apiVersion: v1
kind: Service
metadata: {name: openfga, namespace: openfga}
spec:
  selector: {app: openfga}
  ports: [{name: http, port: 8080}]
