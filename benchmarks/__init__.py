"""Speed, memory and accuracy against other tools. `python -m benchmarks --help` lists the parts."""
