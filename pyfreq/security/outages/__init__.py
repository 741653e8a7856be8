"""Branch flows after an outage, against the emergency limits. It shares no code with the optimiser."""
