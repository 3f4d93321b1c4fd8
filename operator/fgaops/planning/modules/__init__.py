"""From an FGAModel and its FGAModules to one candidate model. The plan sees only that."""
