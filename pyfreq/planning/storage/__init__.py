"""`plan-storage`: batteries at buses of its own choice, by the procedure of Wang and others or by search."""
