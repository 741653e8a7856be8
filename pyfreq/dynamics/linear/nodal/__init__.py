"""The linear nodal frequency model: its matrices, modes, responses and sensitivities."""
