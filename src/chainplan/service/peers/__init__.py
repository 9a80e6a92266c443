"""One provider's orchestrator as a server, talking to the others over HTTP."""
