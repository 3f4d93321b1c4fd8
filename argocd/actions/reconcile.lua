local os = require("os")
obj.metadata.annotations = obj.metadata.annotations or {}
obj.metadata.annotations["fgaops.dev/requestedAt"] = os.date("!%Y-%m-%dT%H:%M:%SZ")
return obj
