"""File transfers. `expansion` turns a copy into jobs, and `mover` carries them out; see docs/reference/transfers.md."""
