apiVersion: v2
name: tenants
description: A store for each tenant, from one model. See docs/recipes.md.
version: 1.0.0
