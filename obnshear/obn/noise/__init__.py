"""Each kind of noise on Z has a stage, which is fitted to a gather and then predicts a block of it at a time."""
