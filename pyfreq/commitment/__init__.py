"""One window's model, a module per constraint family; how a window is solved; the rolling horizon."""
