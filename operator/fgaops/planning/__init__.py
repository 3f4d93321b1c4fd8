"""Pure. From what is observed, in five steps: desired, operations, order, holds, transactions."""
