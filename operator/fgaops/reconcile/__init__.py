"""Makes OpenFGA match the resources: observe, plan, apply, report."""
