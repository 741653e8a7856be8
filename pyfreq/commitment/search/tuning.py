"""Every tuned threshold of the search, of `cap` and of the proofs, each with its reason.

`python -m benchmarks ablation` measures what each step is worth. None of these is a time: the search counts
work, so that its answer is the same on a busy machine.
"""

# The search


# `cap` and the proofs
