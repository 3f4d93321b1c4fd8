tenants: [acme, globex]
