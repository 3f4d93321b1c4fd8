"""An optional, read-only service that answers with the model that an FGAModel publishes."""
