"""Redis: journal, snapshots, history and publishing."""
