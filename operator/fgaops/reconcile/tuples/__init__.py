"""FGATuple: who claims which tuple, and the writes that follow."""
