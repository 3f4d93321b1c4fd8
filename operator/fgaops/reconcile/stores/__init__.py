"""FGAStore: which server, and which store on it."""
