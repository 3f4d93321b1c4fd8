"""OpenFGA's own questions and writes, by model name."""
