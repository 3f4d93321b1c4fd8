"""FGAModel: compile, pass the gates, write, record and publish."""
