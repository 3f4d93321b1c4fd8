"""The real operator on a virtual clock, against servers in memory. See docs/development.md."""
