"""Ocean-bottom nodes: a receiver gather, the model of its node, and what is done with the two. Start at pipeline.py."""
