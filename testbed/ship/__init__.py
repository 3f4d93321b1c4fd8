"""What it takes to run fgaops as it ships: its image, a kubelet's part, Argo CD and Prometheus."""
