"""The judge: plain Python that shares no code with the engine."""
